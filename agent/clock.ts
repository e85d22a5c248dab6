import { uptime } from "node:os";

/** Milliseconds that ignore changes to the wall clock and go on counting while the machine is suspended. */
export function localNow(): number {
  return uptime() * 1000;
}

/** The controller's clock, never estimated too early: a dispatch past its deadline cannot look fresh. */
export class ControllerClock {
  #offset: number | undefined;

  /** The controller read `now` at some time between the local times `asked` and `answered`. */
  observe(now: number, asked: number, answered: number): void {
    const [least, most] = [now - answered, now - asked];
    // A slow exchange gives a wide interval; an earlier estimate that fits in it is the better one.
    if (this.#offset === undefined || this.#offset < least || this.#offset > most) this.#offset = most;
  }

  isBefore(deadline: number): boolean {
    return this.#offset !== undefined && localNow() + this.#offset < deadline;
  }
}
