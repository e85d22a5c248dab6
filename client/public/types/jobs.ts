import type { ProcessOptions, Targets, WaitOptions } from "./options.ts";

/** What `submit` takes. */
export interface SubmitOptions extends ProcessOptions {
  /** Default: every node that the caller may use. Groups in a text are looked up at each placement. */
  targets?: Targets;
  /** The Unix account. */
  user?: string;
  /** Default: `wait`. */
  queue?: string;
  /** For listings and mail. */
  name?: string;
  /** `cpus`, `memory` in bytes, and counts that nodes declare, such as `gpu`. */
  needs?: Readonly<Record<string, number>>;
  /** Share the node with no other job. */
  exclusive?: boolean;
  /** Larger goes first, from -1000 to 1000. */
  priority?: number;
  /** Take this one of the targets if it is up. */
  prefer?: string;
  /** Further attempts after one that failed, timed out or was lost. */
  retry?: number;
  /** Ids of jobs that must all succeed first. */
  after?: readonly string[];
  /** One job for each index, such as `1-100` or `0-90:10,95`. */
  array?: string;
  /** A file on the node for the output; `%j` is the id, and `%a` the index. */
  output?: string;
  /** Addresses that get the result. */
  mail?: readonly string[];
  /** Do not start before `ctl job release`. */
  hold?: boolean;
}

/** How a job, or one element of an array, ended. */
export interface JobResult {
  /** `12`, or `12.3` for an element. */
  id: string;
  /** `lost`: its node went away, and it may have run. */
  state: "succeeded" | "failed" | "timeout" | "cancelled" | "lost";
  /** Of the last attempt; null if there was none. */
  node: string | null;
  /** Null if it did not exit. */
  exitCode: number | null;
  /** The signal that ended it, such as `SIGTERM`. */
  signal: string | null;
  /** The cause, where the exit code or signal does not tell it. */
  error: string | null;
}

/** What `Job.logs` takes. */
export interface JobLogOptions {
  /** Wait for the job to start, and go on until it has ended, through its retries. */
  follow?: boolean;
  /** Which element; an array needs it. */
  index?: number;
}

/**
 * `attempt`: what follows is from a retry. `tail`: the node cannot be read, and this is only the end of the output,
 * as the controller kept it.
 */
export type JobLogEvent =
  | { type: "output"; stream: "stdout" | "stderr"; data: Uint8Array }
  | { type: "attempt"; attempt: number; node: string }
  | { type: "tail"; node: string; cause: string; data: Uint8Array };

/** A queued job or array. It lives on after `close`. */
export interface Job {
  /** As `ctl job` takes it. */
  readonly id: string;
  /** 1, or the size of the array. */
  readonly count: number;
  /** Resolves when all has ended, with one result for each element. It outlasts outages of the cluster. */
  wait(): Promise<JobResult[]>;
  /** As above, but undefined if the time runs out first. */
  wait(options: WaitOptions): Promise<JobResult[] | undefined>;
  /** The output of the latest attempt. */
  logs(options?: JobLogOptions): AsyncIterable<JobLogEvent>;
  /** Ends what runs and drops what waits. It does nothing to a job that has ended. */
  cancel(): Promise<void>;
}
