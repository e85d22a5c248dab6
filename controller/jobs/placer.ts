// Keeps the planner's backlog in step with the state, and turns its plans into stored placements.
import { messageOf } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { mayRunAs } from "../accounts.ts";
import { Backlog } from "../schedule/backlog.ts";
import { backlogOf, Pass } from "../schedule/plan.ts";
import { isStalled, Seat, seatsOf } from "../schedule/rules.ts";
import type { Demand, Snapshot } from "../schedule/snapshot.ts";
import type { State } from "../state.ts";
import type { Feed, Feeder } from "./feeder.ts";
import type { Fleet } from "./fleet.ts";
import type { JobSet } from "./job-set.ts";
import type { Ledger } from "./ledger.ts";
import type { Queues } from "./queues.ts";
import { Reasons } from "./reasons.ts";
import type { Slots } from "./slots.ts";

/** `key` is the likeness of a line of jobs, or the token of a slot. */
type Claim = Demand & { key: string };

export class Placer {
  private readonly reasons = new Reasons(() => this.explain());
  private backlog = new Backlog<Claim>();
  private readonly claims = new Map<string, Claim>();
  /** By key: those that the planner cannot be asked about. */
  private readonly refusals = new Map<string, { queue: string; reason: string }>();
  private feeds = new Map<string, Feed>();
  private readonly lastPlaced = new Map<string, number>();
  private version = -1;

  constructor(
    private readonly state: State,
    private readonly queues: Queues,
    private readonly fleet: Fleet,
    private readonly ledger: Ledger,
    private readonly slots: Slots,
    private readonly feeder: Feeder,
  ) {
    state.jobs.changedLines = new Set();
  }

  /** Await this before reading the reasons of jobs or slots that wait for the planner. */
  async explained(sets?: readonly JobSet[]): Promise<void> {
    if (this.state.jobs.changedLines?.size || this.slots.changed.size > 0) this.reasons.outdate();
    if (sets?.some(({ ready }) => ready > 0) ?? true) await this.reasons.refresh();
  }

  reasonOf(key: string): string {
    return this.refusals.get(key)?.reason ?? this.reasons.get(key) ?? "waiting for its turn";
  }

  /** The queues with ready jobs that nothing is set to start. */
  stalledQueues(): Set<string> {
    const stalled = new Set([...this.refusals.values()].map(({ queue }) => queue));
    const seats = new Map([...this.cluster().nodes].map(([name, view]) => [name, new Seat(view, 1)]));
    for (const each of this.backlog.classes.values()) {
      if (isStalled(seatsOf(each, each.least, seats), each.least, Date.now())) stalled.add(each.least.queue.name);
    }
    return stalled;
  }

  /** Throws if the queue, or a group in the targets, is gone. */
  demandOf(user: wire.User, asked: wire.JobDemand): Omit<Demand, "count" | "since" | "order"> {
    const { needs, exclusive, priority } = asked;
    const [queue, nodes] = [this.queues.get(asked.queue), this.queues.nodesFor(user, asked)];
    const prefer = asked.prefer ? { prefer: tokenOf(asked.prefer) } : {};
    return { user: tokenOf(user.name), queue, nodes, needs, exclusive, priority, ...prefer };
  }

  /** The wall clock has moved by this much. */
  shift(stepMs: number): void {
    for (const [user, time] of this.lastPlaced) this.lastPlaced.set(user, time + stepMs);
    for (const applicant of this.slots.applicants.values()) applicant.since += stepMs;
    this.version = -1;
  }

  pass(): void {
    this.catchUp();
    this.reasons.outdate();
    const handovers = new Map<string, ReadonlySet<string>>();
    if (this.claims.size > 0) {
      const time = Date.now();
      const { placements, handovers: granted } = new Pass(this.backlog, this.cluster(), time).place();
      for (const [turn, { demand, node }] of placements.entries()) {
        this.place(demand.key, node);
        // The fraction keeps the order of turns within one pass.
        this.lastPlaced.set(demand.user, time + turn / placements.length);
      }
      for (const [{ key }, nodes] of granted) handovers.set(key, nodes);
    }
    for (const set of this.feeder.feed(handovers)) this.lastPlaced.set(set.owner, Date.now());
  }

  /** A whole pass, on a copy of the backlog, since that changes while the pass pauses. */
  private *explain(): Generator<[key: string, reason: string]> {
    this.catchUp();
    const cluster = this.cluster();
    const backlog = backlogOf(cluster.nodes, this.claims.values());
    for (const [{ key }, reason] of new Pass(backlog, cluster, Date.now()).explain()) yield [key, reason];
  }

  private cluster(): Omit<Snapshot, "demands"> {
    const { nodes, jobs } = this.state;
    const get = (user: string) => ({
      running: jobs.byUser.get(user)?.placed ?? 0,
      lastPlaced: this.lastPlaced.get(user) ?? 0,
    });
    return { nodes: this.fleet.views(nodes.keys()), users: { get } };
  }

  /** Makes the claims anew that may have changed since the last call. */
  private catchUp(): void {
    const table = this.state.jobs;
    const feeds = this.feeder.survey();
    let keys = [...(table.changedLines ?? []), ...this.slots.changed, ...this.feeds.keys(), ...feeds.keys()];
    this.feeds = feeds;
    table.changedLines?.clear();
    this.slots.changed.clear();
    const version = this.state.version + table.queuesVersion;
    if (version !== this.version) {
      this.version = version;
      this.backlog = new Backlog();
      this.claims.clear();
      this.refusals.clear();
      keys = [...this.slots.applicants.keys(), ...table.lines.keys()];
    }
    for (const key of new Set(keys)) {
      const earlier = this.claims.get(key);
      if (earlier) this.backlog.remove(earlier);
      this.claims.delete(key);
      this.refusals.delete(key);
      const claim = this.claimOf(key);
      if (!claim) continue;
      this.claims.set(key, claim);
      this.backlog.add(claim);
    }
  }

  /** Slots come first, because someone is waiting at a terminal; then jobs, oldest first. */
  private claimOf(key: string): Claim | undefined {
    const applicant = this.slots.applicants.get(key);
    if (applicant && this.state.holders.has(applicant.user.key)) {
      const { user, demand, since, turn } = applicant;
      return this.resolve(user, demand, { key, count: 1, since, order: Number.MIN_SAFE_INTEGER + turn });
    }
    const [head] = this.state.jobs.lines.get(key) ?? [];
    if (!head) return undefined;
    const { id, stored, spec, demand, rest } = head;
    const user = this.state.user(stored.user);
    if (user?.key !== stored.userKey || !mayRunAs(user, spec.account)) {
      this.refusals.set(key, { queue: demand.queue, reason: `${stored.user} may no longer run as its account` });
      return undefined;
    }
    const feed = this.feeds.get(key);
    const count = (this.state.jobs.lineLengths.get(key) ?? 0) - (feed?.stranded ?? 0);
    return this.resolve(user, demand, { key, count, since: rest.readyAt, order: id, handovers: feed?.nodes });
  }

  private resolve(
    user: wire.User,
    asked: wire.JobDemand,
    own: Pick<Claim, "key" | "count" | "since" | "order" | "handovers">,
  ): Claim | undefined {
    try {
      return Object.assign(this.demandOf(user, asked), own);
    } catch (error) {
      this.refusals.set(own.key, { queue: asked.queue, reason: messageOf(error) });
      return undefined;
    }
  }

  private place(key: string, node: string): void {
    const applicant = this.slots.applicants.get(key);
    if (applicant) this.slots.take(applicant, node);
    const store = this.fleet.contactOf(node)?.store;
    if (applicant || store === undefined) return;
    for (const set of this.state.jobs.lines.get(key) ?? []) {
      if (this.ledger.place(set, { state: "running", node, store })) return;
    }
    // All that are left wait ahead. The room is kept for one of them.
    this.feeds.get(key)?.recallOne();
  }
}
