import { verbs } from "../../proto/api.ts";
import { NoAnswerError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { LAST_SIGNAL, signalNumber } from "../../proto/signals.ts";
import type { Client } from "../client.ts";

/** A signal is a name such as `SIGUSR1` or `usr1`, or a Linux number. */
export type JobAction = "cancel" | "hold" | "release" | { signal: string };

export interface JobsChanged {
  changed: number;
  /** One sentence for each id that had no job in a state that the action applies to. */
  unchanged: string[];
}

function numberOf(signal: string): number {
  const number = /^\d+$/.test(signal) ? Number(signal) : signalNumber(signal.toUpperCase().replace(/^(SIG)?/, "SIG"));
  if (number >= 1 && number <= LAST_SIGNAL) return number;
  throw new UsageError(`${JSON.stringify(signal)} is not a signal: give a name such as TERM or USR1, or its number`);
}

/** An array's id means all its elements. An unknown id, or another user's, refuses the whole request. */
export async function changeJobs(client: Client, ids: readonly string[], action: JobAction): Promise<JobsChanged> {
  const { CANCEL, HOLD, RELEASE, SIGNAL } = wire.JobChange.Action;
  const change =
    typeof action === "string"
      ? { action: { cancel: CANCEL, hold: HOLD, release: RELEASE }[action] }
      : { action: SIGNAL, signal: numberOf(action.signal) };
  try {
    const { changed, unchanged } = await client.ask(verbs.jobChange, new wire.JobChange({ ...change, ids: [...ids] }));
    return { changed, unchanged };
  } catch (error) {
    if (error instanceof NoAnswerError) error.message += "; see `ctl job ls` for whether it took effect";
    throw error;
  }
}
