/** What mail says of a job that has ended. An array makes one notice, when its last element ends. */
export interface JobNotice {
  id: string;
  /** Like `command`, `reason` and `tail`, this is any text that the user or the job chose. */
  name: string;
  user: string;
  queue: string;
  command: string;
  /** For an array, its worst end. */
  state: string;
  reason: string;
  /** Empty if it was never placed, and for an array. */
  node: string;
  attempt: number;
  exitCode: number | undefined;
  /** A Linux signal number. */
  signal: number | undefined;
  /** Milliseconds since 1970. `startedAt` is 0 if it never started. */
  submittedAt: number;
  startedAt: number;
  endedAt: number;
  /** Jobs by state; more than one in all only for an array. */
  counts: Readonly<Record<string, number>>;
  /** Empty in a notice for a queue's `mail` and `supervisor`, who may not read the job's output. */
  tail: Uint8Array;
}

/** Each recipient is a mail address, or the absolute path of a log file on the controller, which only a queue can name. */
export type Notify = (job: JobNotice, recipients: readonly string[]) => Promise<void>;
