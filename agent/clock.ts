import { uptime } from "node:os";

// Reading the uptime opens a file. It moves against the monotonic clock only in a suspend, as the wall clock then does.
const STEP_MS = 5;
let ahead: { uptime: number; wall: number } | undefined;

/** Milliseconds that ignore changes to the wall clock and go on counting while the machine is suspended. */
export function localNow(): number {
  const monotonic = performance.now();
  const wall = Date.now() - monotonic;
  if (!ahead || Math.abs(wall - ahead.wall) > STEP_MS) {
    ahead = { uptime: uptime() * 1000 - performance.now(), wall };
  }
  return monotonic + ahead.uptime;
}

/** Milliseconds that are the same in every process of this machine. */
export function monotonicNow(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

/** The controller's clock, never estimated too early: a dispatch past its deadline cannot look fresh. */
export class ControllerClock {
  #offset: number | undefined;
  #least = Number.NEGATIVE_INFINITY;

  /** The controller read `now` at some time between the local times `asked` and `answered`. */
  observe(now: number, asked: number, answered: number): void {
    const [least, most] = [now - answered, now - asked];
    // A slow exchange gives a wide interval; an earlier estimate that fits in it is the better one.
    if (this.#offset === undefined || this.#offset < least || this.#offset > most) this.#offset = most;
    this.#least = this.#least > most ? least : Math.max(this.#least, least);
  }

  /** By how much the estimate may be late. */
  get doubtMs(): number {
    return (this.#offset ?? 0) - this.#least;
  }

  isBefore(deadline: number): boolean {
    return this.#offset !== undefined && localNow() + this.#offset < deadline;
  }
}
