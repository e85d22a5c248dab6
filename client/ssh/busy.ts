// When to try a host again that hung up before the ssh handshake. Nothing can have run by then.
import { DialError } from "../shell/host.ts";

// What sshd says in place of its version: before 9.8, and since.
const BUSY = /Exceeded MaxStartups|Not allowed at this time/;
const UNEXPLAINED_DROPS = 7;
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 800;

export function turnedAway(): DialError {
  const advice = "see its MaxStartups, PerSourcePenalties and access rules";
  return new DialError("unreachable", `the host hangs up before the ssh handshake: ${advice}`);
}

export const saysBusy = (said: string): boolean => BUSY.test(said);

/** A host that says it is busy is tried until the caller's time is up, and any other a few times in a row. */
export class Backoff {
  #rounds = 0;
  #unexplained = 0;

  /** How long to wait before the next attempt. Undefined if there should be none. */
  pauseAfter(said: string): number | undefined {
    this.#unexplained = saysBusy(said) ? 0 : this.#unexplained + 1;
    if (this.#unexplained > UNEXPLAINED_DROPS) return undefined;
    return Math.min(FIRST_PAUSE_MS * 2 ** this.#rounds++, LONGEST_PAUSE_MS) * (0.5 + Math.random());
  }
}
