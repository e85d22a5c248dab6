// Figures for monitoring, since this controller took the lead. The depth of each queue is `JobTable.byQueue`.
import type { wire } from "../../proto/messages.ts";
import { hasEnded, isPlaced, type JobSet } from "./job-set.ts";

/** Upper bounds, in seconds. */
export const BUCKETS: readonly number[] = [0.01, 0.1, 1, 10, 60, 600, 3600, 6 * 3600, 24 * 3600];

export class Durations {
  count = 0;
  sumSeconds = 0;
  /** How many were at most each of `BUCKETS`. */
  readonly within: number[] = BUCKETS.map(() => 0);

  add(ms: number): void {
    const seconds = Math.max(ms, 0) / 1000;
    this.count++;
    this.sumSeconds += seconds;
    for (const [at, bound] of BUCKETS.entries()) if (seconds <= bound) this.within[at] = (this.within[at] ?? 0) + 1;
  }
}

export interface QueueCounters {
  waits: Durations;
  runs: Durations;
  /** By state. A lost job that is put right counts under both. */
  outcomes: Map<string, number>;
}

export class Counters {
  readonly byQueue = new Map<string, QueueCounters>();

  change(set: JobSet, before: wire.StoredJob, after: wire.StoredJob): void {
    const { waits, runs } = this.of(set);
    const isFirstStart = before.ahead
      ? after.attempt === 1 && after.confirmed
      : before.attempt === 0 && isPlaced(after.state);
    if (isFirstStart) waits.add(after.startedAt - set.rest.readyAt);
    if (before.open && after.ended) runs.add(after.ended.durationMs || 0);
    if (before.state !== after.state && hasEnded(after.state)) this.end(set, after.state, 1);
  }

  end(set: JobSet, state: string, count: number): void {
    const { outcomes } = this.of(set);
    outcomes.set(state, (outcomes.get(state) ?? 0) + count);
  }

  private of({ demand: { queue } }: JobSet): QueueCounters {
    const counters = this.byQueue.get(queue) ?? { waits: new Durations(), runs: new Durations(), outcomes: new Map() };
    this.byQueue.set(queue, counters);
    return counters;
  }
}
