// Places on nodes for `ctl exec`. One that is taken is stored; its client's renewals, and those who wait, are not.
import { wire } from "../../proto/messages.ts";
import { now } from "../clock.ts";
import type { Ledger } from "./ledger.ts";
import type { JobTable } from "./table.ts";
import { Waiters } from "./waiters.ts";

export const RENEW_MS = 3000;
const LAPSE_MS = 3 * RENEW_MS;
// A client asks again as soon as it has its answer.
const TURN_KEPT_MS = 1500;

export interface Applicant {
  token: string;
  user: wire.User;
  demand: wire.JobDemand;
  since: number;
  /** Grows with each applicant. */
  turn: number;
}

export class Slots {
  readonly applicants = new Map<string, Applicant>();
  /** The tokens that have entered or left `applicants` since the placer last emptied this. */
  readonly changed = new Set<string>();
  readonly waiters = new Waiters<string>();
  /** By the controller's clock. */
  private readonly lapses = new Map<string, number>();
  private turns = 0;

  constructor(
    private readonly table: JobTable,
    private readonly ledger: Ledger,
  ) {}

  enter(token: string, user: wire.User, demand: wire.JobDemand): void {
    this.applicants.set(token, { token, user, demand, since: Date.now(), turn: this.turns++ });
    this.changed.add(token);
  }

  renew(token: string, patienceMs = 0): void {
    this.lapses.set(token, now() + (this.table.slots.has(token) ? LAPSE_MS : patienceMs + TURN_KEPT_MS));
  }

  take({ token, user, demand }: Pick<Applicant, "token" | "user" | "demand">, node: string): void {
    if (this.applicants.delete(token)) this.changed.add(token);
    this.ledger.record({
      slotTaken: new wire.StoredSlot({ token, user: user.name, node, demand, startedAt: Date.now() }),
    });
    this.renew(token);
    this.waiters.wake(token);
  }

  free(token: string): void {
    if (this.applicants.delete(token)) this.changed.add(token);
    this.lapses.delete(token);
    if (this.table.slots.has(token)) this.ledger.record({ slotFreed: token });
    this.waiters.wake(token);
  }

  /** Clients could not renew while the controller was away. */
  renewAll(): void {
    for (const token of this.table.slots.keys()) this.renew(token);
  }

  sweep(): void {
    for (const [token, lapse] of this.lapses) if (now() > lapse) this.free(token);
  }
}
