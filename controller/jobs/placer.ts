// One pass of the planner: from the state to its snapshot, and from its plan to stored placements.
import { messageOf } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { mayRunAs } from "../accounts.ts";
import { plan } from "../schedule/plan.ts";
import type { Demand } from "../schedule/snapshot.ts";
import type { State } from "../state.ts";
import type { Feed, Feeder } from "./feeder.ts";
import type { Fleet } from "./fleet.ts";
import type { JobSet } from "./job-set.ts";
import type { Ledger } from "./ledger.ts";
import type { Queues } from "./queues.ts";
import type { Slots } from "./slots.ts";

interface Claim {
  place(node: string): void;
  wait(reason: string): void;
  /** Of a line of jobs. */
  likeness?: string;
}

export class Placer {
  /** By likeness: why the last pass left jobs waiting. */
  private reasons = new Map<string, string>();
  private readonly lastPlaced = new Map<string, number>();

  constructor(
    private readonly state: State,
    private readonly queues: Queues,
    private readonly fleet: Fleet,
    private readonly ledger: Ledger,
    private readonly slots: Slots,
    private readonly feeder: Feeder,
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
    const handovers = new Map<string, ReadonlySet<string>>();
    if (claims.size > 0) this.serve(claims, handovers);
    for (const set of this.feeder.feed(handovers)) this.lastPlaced.set(set.owner, Date.now());
  }

  /** Fills in `handovers`: by likeness, the nodes where jobs may wait ahead. */
  private serve(claims: Map<Demand, Claim>, handovers: Map<string, ReadonlySet<string>>): void {
    const users = new Map<string, { running: number; lastPlaced: number }>();
    for (const { user } of claims.keys()) {
      const running = this.state.jobs.byUser.get(user)?.placed ?? 0;
      users.set(user, { running, lastPlaced: this.lastPlaced.get(user) ?? 0 });
    }
    const time = Date.now();
    const nodes = this.fleet.views(this.state.nodes.keys());
    const { placements, waiting, handovers: granted } = plan({ nodes, demands: [...claims.keys()], users }, time);
    for (const [turn, { demand, node }] of placements.entries()) {
      claims.get(demand)?.place(node);
      // The fraction keeps the order of turns within one pass.
      this.lastPlaced.set(demand.user, time + turn / placements.length);
    }
    for (const [demand, reason] of waiting) claims.get(demand)?.wait(reason);
    for (const [demand, nodes] of granted) handovers.set(claims.get(demand)?.likeness ?? "", nodes);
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
    const feeds = this.feeder.survey();
    for (const { likeness, stored, spec, demand, rest } of heads) {
      const wait = (reason: string): void => void this.reasons.set(likeness, reason);
      const user = this.state.user(stored.user);
      if (user?.key !== stored.userKey || !mayRunAs(user, spec.account)) {
        wait(`${stored.user} may no longer run as its account`);
        continue;
      }
      const feed = feeds.get(likeness);
      const count = (lineLengths.get(likeness) ?? 0) - (feed?.stranded ?? 0);
      add({ wait, likeness, place: (node) => this.place(likeness, node, feed) }, () =>
        Object.assign(this.demandOf(user, demand, count, rest.readyAt), feed && { handovers: feed.nodes }),
      );
    }
    return claims;
  }

  private place(likeness: string, node: string, feed: Feed | undefined): void {
    const store = this.fleet.contactOf(node)?.store;
    if (store === undefined) return;
    for (const set of this.state.jobs.lines.get(likeness) ?? []) {
      if (this.ledger.place(set, { state: "running", node, store })) return;
    }
    // All that are left wait ahead. The room is kept for one of them.
    feed?.recallOne();
  }
}
