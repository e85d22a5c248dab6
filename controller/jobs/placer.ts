// One pass of the planner: from the state to its snapshot, and from its plan to stored placements.
import { messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { newId, tokenOf } from "../../proto/names.ts";
import { mayRunAs } from "../accounts.ts";
import { plan } from "../schedule/plan.ts";
import type { Demand } from "../schedule/snapshot.ts";
import type { State } from "../state.ts";
import type { Fleet } from "./fleet.ts";
import type { JobSet } from "./job-set.ts";
import type { Ledger } from "./ledger.ts";
import type { Queues } from "./queues.ts";
import type { Slots } from "./slots.ts";

interface Claim {
  place(node: string): void;
  wait(reason: string): void;
}

export class Placer {
  /** By likeness: why the last pass left jobs waiting. */
  private reasons = new Map<string, string>();
  private readonly lastPlaced = new Map<string, number>();
  private readonly idPrefix = newId().slice(0, 14);
  private attempts = 0;

  constructor(
    private readonly state: State,
    private readonly queues: Queues,
    private readonly fleet: Fleet,
    private readonly ledger: Ledger,
    private readonly slots: Slots,
  ) {}

  reasonOf(set: JobSet): string {
    return this.reasons.get(set.likeness) ?? "waiting for its turn";
  }

  /** Throws if the queue, or a group in the targets, is gone. */
  demandOf(user: wire.User, asked: wire.JobDemand, count: number, since: number): Demand {
    const { needs, exclusive, priority } = asked;
    const [queue, nodes] = [this.queues.get(asked.queue), this.queues.nodesFor(user, asked)];
    const prefer = asked.prefer ? { prefer: tokenOf(asked.prefer) } : {};
    return { user: tokenOf(user.name), queue, nodes, count, since, needs, exclusive, priority, ...prefer };
  }

  pass(): void {
    this.reasons = new Map();
    const claims = this.claims();
    if (claims.size === 0) return;
    const users = new Map<string, { running: number; lastPlaced: number }>();
    for (const { user } of claims.keys()) {
      const running = this.state.jobs.byUser.get(user)?.placed ?? 0;
      users.set(user, { running, lastPlaced: this.lastPlaced.get(user) ?? 0 });
    }
    const time = Date.now();
    const nodes = this.fleet.views(this.state.nodes.keys());
    const { placements, waiting } = plan({ nodes, demands: [...claims.keys()], users }, time);
    for (const [turn, { demand, node }] of placements.entries()) {
      claims.get(demand)?.place(node);
      // The fraction keeps the order of turns within one pass.
      this.lastPlaced.set(demand.user, time + turn / placements.length);
    }
    for (const [demand, reason] of waiting) claims.get(demand)?.wait(reason);
  }

  /** Slots come first, because someone is waiting at a terminal; then jobs, oldest first. */
  private claims(): Map<Demand, Claim> {
    const claims = new Map<Demand, Claim>();
    const add = (claim: Claim, demand: () => Demand): void => {
      try {
        claims.set(demand(), claim);
      } catch (error) {
        claim.wait(messageOf(error));
      }
    };
    for (const applicant of this.slots.applicants.values()) {
      const { user, demand, since } = applicant;
      const wait = (reason: string): void => {
        applicant.reason = reason;
      };
      if (!this.state.holders.has(user.key)) continue;
      add({ wait, place: (node) => this.slots.take(applicant, node) }, () => this.demandOf(user, demand, 1, since));
    }
    const { lines, lineLengths } = this.state.jobs;
    const heads = [...lines.values()].flatMap(([head]) => head ?? []).sort((a, b) => a.id - b.id);
    for (const { likeness, stored, spec, demand, rest } of heads) {
      const wait = (reason: string): void => void this.reasons.set(likeness, reason);
      const user = this.state.user(stored.user);
      if (user?.key !== stored.userKey || !mayRunAs(user, spec.account)) {
        wait(`${stored.user} may no longer run as its account`);
        continue;
      }
      const count = lineLengths.get(likeness) ?? 0;
      add({ wait, place: (node) => this.place(likeness, node) }, () =>
        this.demandOf(user, demand, count, rest.readyAt),
      );
    }
    return claims;
  }

  /** Unique across terms and restored backups too, or a keeper would answer with another job's end. */
  private newAttemptId(): string {
    return `${this.idPrefix}${(++this.attempts).toString(16).padStart(10, "0")}`;
  }

  private place(likeness: string, node: string): void {
    const [set] = this.state.jobs.lines.get(likeness) ?? [];
    const index = set?.nextPending();
    const store = this.fleet.contactOf(node)?.store;
    if (!set || index === undefined || store === undefined) return;
    const attempt = (set.jobs.get(index)?.attempt ?? 0) + 1;
    const placement = { node, store, attempt, attemptId: this.newAttemptId(), open: true, startedAt: Date.now() };
    this.ledger.put(new wire.StoredJob({ set: set.id, index, state: "running", ...placement }));
  }
}
