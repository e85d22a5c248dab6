// Jobs carry times of the wall clock, which an operator or NTP may step. No duration may jump with it.
import { now } from "../clock.ts";
import type { JobTable } from "./table.ts";

// Well above the coarseness of the steady clock, and below any duration that decides a job's fate.
const LEAST_STEP_MS = 500;

export class ClockSteps {
  private offset: number;

  /** The leader before may have had a clock that was ahead. One that was behind looks like an outage. */
  constructor(table: JobTable) {
    let latest = Date.now();
    for (const jobs of table.open.values()) {
      for (const { startedAt, cancelledAt } of jobs) latest = Math.max(latest, startedAt, cancelledAt);
    }
    for (const [head] of table.lines.values()) latest = Math.max(latest, head?.rest.readyAt ?? 0);
    this.offset = latest - now();
  }

  /** How far the wall clock has been stepped since the last call that found a step; mostly 0. */
  take(): number {
    const step = Math.round(Date.now() - now() - this.offset);
    if (Math.abs(step) < LEAST_STEP_MS) return 0;
    this.offset += step;
    return step;
  }
}
