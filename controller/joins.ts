// How fast a join token may be used, and when a name is free for another key. None of it is stored.
import { CtlError } from "../proto/errors.ts";
import { tokenOf } from "../proto/names.ts";
import { now } from "./clock.ts";
import type { Presence } from "./presence.ts";

// A rack that boots at once gets through; a larger fleet takes a second for each 50 more nodes.
const BURST = 200;
const PER_SECOND = 50;
// A controller that wakes from a pause can meet a request before it has noticed the pause, and called the roll.
const SECOND_LOOK_MS = { from: 2000, until: 30_000 };

export class Joins {
  private readonly paces = new Map<string, { credit: number; at: number }>();
  /** By node: when it got its key, and when it was first found to be away. */
  private readonly joinedAt = new Map<string, number>();
  private readonly foundAwayAt = new Map<string, number>();

  constructor(
    private readonly presence: Presence,
    private readonly awayMs: number,
  ) {}

  /** Throws if the token is used too fast. */
  pace(id: string): void {
    const at = now();
    const earlier = this.paces.get(id) ?? { credit: BURST, at };
    const credit = Math.min(BURST, earlier.credit + ((at - earlier.at) * PER_SECOND) / 1000);
    this.paces.set(id, { at, credit: credit >= 1 ? credit - 1 : credit });
    if (credit < 1) throw new CtlError(`the token ${id} is used more than ${PER_SECOND} times a second: try again`);
  }

  forgetToken(id: string): void {
    this.paces.delete(id);
  }

  /** Its agent has yet to connect, and must not lose the name meanwhile. */
  joined(node: string): void {
    this.joinedAt.set(tokenOf(node), now());
    this.foundAwayAt.delete(tokenOf(node));
  }

  /** Whether the node has been silent for long while this controller listened. */
  isAway(node: string): boolean {
    const sinceJoin = now() - (this.joinedAt.get(tokenOf(node)) ?? 0);
    const awayMs = Math.max(this.awayMs, 3 * this.presence.intervalMs);
    return sinceJoin >= awayMs && this.presence.staysDown(node, awayMs);
  }

  /** True once two looks, some seconds apart, have found the node away. */
  isAbandoned(node: string): boolean {
    const token = tokenOf(node);
    if (!this.isAway(node)) {
      this.foundAwayAt.delete(token);
      return false;
    }
    const sinceLook = now() - (this.foundAwayAt.get(token) ?? 0);
    if (sinceLook <= SECOND_LOOK_MS.until) return sinceLook >= SECOND_LOOK_MS.from;
    this.foundAwayAt.set(token, now());
    return false;
  }
}
