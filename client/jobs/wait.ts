import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import type { Client } from "../client.ts";
import { type Persistence, persist } from "./persist.ts";

export interface JobProgress {
  done: boolean;
  /** Jobs by state. */
  counts: Record<string, number>;
  /** The largest over the jobs that have ended, as for a run. */
  exitStatus: number;
  /** Why the first that waits does. */
  reason: string;
}

export interface WaitOptions extends Persistence {
  /** It is enough that none is pending or held. */
  untilStarted?: boolean;
  /** Called a few times a second. */
  onProgress?(progress: JobProgress): void;
}

// The answer comes as soon as the jobs end. This only bounds how long a request to a dead controller goes unnoticed.
const PATIENCE_MS = 3000;
const PROGRESS_MS = 300;
const ANSWER_MS = 3000;

/** How the jobs stand once they have ended, or else after `patienceMs`. */
export function progressOf(
  client: Client,
  ids: readonly string[],
  patienceMs: number,
  options: WaitOptions,
): Promise<JobProgress> {
  const request = { ids: [...ids], patienceMs, untilStarted: options.untilStarted };
  return persist(client, () => client.ask(verbs.jobWait, request, { timeoutMs: patienceMs + ANSWER_MS }), options);
}

/** Returns when all the jobs have ended. By default it outlasts any outage of the controller or the broker. */
export async function waitForJobs(
  client: Client,
  ids: readonly string[],
  options: WaitOptions = {},
): Promise<JobProgress> {
  if (ids.length === 0) throw new UsageError("no job was named");
  for (;;) {
    const progress = await progressOf(client, ids, options.onProgress ? PROGRESS_MS : PATIENCE_MS, options);
    if (progress.done) return progress;
    options.onProgress?.(progress);
  }
}
