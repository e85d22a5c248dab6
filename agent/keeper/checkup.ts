// What the keeper knows of its own fitness to start jobs.
import type { wire } from "../../proto/messages.ts";
import { shortageOf } from "../process/failure.ts";
import { diskFault, findProcessFault, PROCESSES_FOR_JOB } from "./faults.ts";
import type { Journal } from "./journal.ts";

// While there are processes that could use the node up. A checkup takes a few milliseconds.
const ROUTINE_MS = 5000;
// Many starts may fail at once.
const LEAST_GAP_MS = 500;
// Longer than between two ticks, and shorter than an agent waits for an answer.
const PAUSE_MS = 3000;

export class Checkup {
  /** While there is one, jobs are refused. */
  faults: wire.NodeFault[] = [];
  #ranAt = Number.NEGATIVE_INFINITY;
  #awakeAt = performance.now();
  #pauses = 0;

  constructor(
    private readonly folder: string,
    private readonly journal: Journal,
  ) {}

  tick(isBusy: boolean): void {
    this.countPauses();
    if (this.faults.length > 0 || (isBusy && performance.now() - Math.max(this.#ranAt, 0) >= ROUTINE_MS)) this.run();
  }

  run(): void {
    if (performance.now() - this.#ranAt < LEAST_GAP_MS) return;
    this.#ranAt = performance.now();
    this.faults = [this.#findDiskFault(), findProcessFault(PROCESSES_FOR_JOB)].filter((fault) => !!fault);
  }

  /** How often the keeper has been stopped, or held up. */
  countPauses(): number {
    const now = performance.now();
    if (now - this.#awakeAt > PAUSE_MS) this.#pauses++;
    this.#awakeAt = now;
    return this.#pauses;
  }

  #findDiskFault(): wire.NodeFault | undefined {
    try {
      this.journal.check();
      return undefined;
    } catch (error) {
      return shortageOf(error) ? undefined : diskFault(this.folder, error);
    }
  }
}
