import type { Leader } from "../leader.ts";
import type { Notify } from "../mail.ts";

export interface JobOptions {
  /** A node that is away for this long loses its jobs. */
  lostAfterMs: number;
  /** How many ended jobs are remembered, and for how long. */
  historyJobs: number;
  historyAgeMs: number;
}

/** What the handling of jobs needs of the leader. */
export interface Parts
  extends Pick<Leader, "bus" | "inbox" | "maxBytes" | "state" | "journal" | "presence" | "nodeSets"> {
  options: JobOptions;
  notify: Notify;
  /** Aborted when the term ends. */
  signal: AbortSignal;
  /** Logs a failure, unless the term has ended. */
  inBackground(work: () => Promise<unknown> | undefined): void;
}
