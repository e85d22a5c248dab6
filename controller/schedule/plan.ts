// The scheduler: a pure function from a snapshot to placements, with a reason for each job that waits.

import { Backlog, type DemandClass, type Lane, type Level } from "./backlog.ts";
import { type Claim, mayHandOver } from "./handover.ts";
import { Heap } from "./heap.ts";
import { Pool } from "./pool.ts";
import { relevantAmong } from "./relevance.ts";
import { amountOf, isLarge, lackOf, preferredOf, Seat, seatsOf, shapeOf } from "./rules.ts";
import type { Demand, NodeView, Plan, Snapshot } from "./snapshot.ts";

// After this wait a large job gets the first turn of its priority, however much its user runs.
const OVERDUE_MS = 5 * 60_000;

/** Cores, times speed against the median node. Speed counts in whole doublings, so that a benchmark's noise does not. */
function powerAmong(nodes: Iterable<NodeView>): (node: NodeView) => number {
  const scores = Float64Array.from([...nodes].map(({ score }) => score).filter((score) => score > 0)).sort();
  const median = scores[scores.length >> 1] ?? 0;
  return ({ capacity, score }) =>
    Math.max(1, amountOf(capacity, "cpus")) * (score > 0 ? 2 ** Math.round(Math.log2(score / median)) : 1);
}

/** Demands that ask the same of the same nodes share a pool. */
function poolsOf(seats: ReadonlyMap<string, Seat>, now: number): (demand: Demand) => Pool {
  const pools = new Map<Demand["nodes"], Map<string, Pool>>();
  return (demand) => {
    const shape = shapeOf(demand);
    const key = JSON.stringify([demand.queue.name, demand.needs, demand.exclusive, preferredOf(demand, shape, seats)]);
    const ofTheseNodes = pools.get(demand.nodes) ?? new Map<string, Pool>();
    pools.set(demand.nodes, ofTheseNodes);
    const pool = ofTheseNodes.get(key) ?? new Pool(seatsOf(demand, shape, seats), shape, now);
    ofTheseNodes.set(key, pool);
    return pool;
  };
}

/** A user's jobs, and the time of their last placement. The smallest pair has the next turn. */
interface Standing {
  running: number;
  lastPlaced: number;
}

const NEWCOMER: Standing = { running: 0, lastPlaced: 0 };

type Refusal<Item> = [demand: Item, reason: string, own: DemandClass];

/** How far a pass has read a lane. */
interface Cursor<Item> {
  own: DemandClass;
  demands: readonly Item[];
  next: number;
}

const orderAt = (cursor: Cursor<Demand> | undefined): number => cursor?.demands[cursor.next]?.order ?? 0;

/** A place in the order of turns. Each lane has one, and the first of a user's to come up stands for them all. */
interface Ticket<Item> extends Standing {
  user: string;
  order: number;
  lanes: Heap<Cursor<Item>> | undefined;
}

const isBefore = <Item>(a: Ticket<Item>, b: Ticket<Item>): boolean =>
  (a.running - b.running || a.lastPlaced - b.lastPlaced || a.order - b.order) < 0;

/** Higher priorities go first. Within one, the user with the fewest jobs has the next turn, and then the older job. */
export class Pass<Item extends Demand> {
  readonly plan: Plan<Item> = { placements: [], waiting: new Map(), handovers: new Map() };
  /** How many times a demand has been offered the nodes. */
  turns = 0;
  readonly #seats = new Map<string, Seat>();
  readonly #poolOf: (demand: Item) => Pool;
  /** Demands that have had a turn, with the number of their jobs that are not placed. */
  readonly #left = new Map<Item, number>();
  /** Of the users who have had a job placed in this pass. */
  readonly #standings = new Map<string, Standing>();
  /** The classes that are still read, each with the number of its demands that are still to come. */
  readonly #unread = new Map<DemandClass, number>();

  constructor(
    private readonly backlog: Backlog<Item>,
    private readonly cluster: Omit<Snapshot, "demands">,
    private readonly now: number,
  ) {
    const power = powerAmong(cluster.nodes.values());
    for (const [name, view] of cluster.nodes) this.#seats.set(name, new Seat(view, power(view)));
    this.#poolOf = poolsOf(this.#seats, now);
    backlog.measure(cluster.nodes);
    for (const each of backlog.classes.values()) this.#unread.set(each, each.size);
  }

  /** Gives every demand its turn, and pauses to tell of each that waits. */
  *explain(): Generator<Refusal<Item>> {
    for (const level of this.backlog.levels) yield* this.#serve(level);
    this.#grantHandovers();
  }

  /**
   * The placements and handovers of `explain`, without its `waiting`. It leaves out the classes that can no longer
   * change them, so its cost follows the nodes and what is placed, and not the number of demands.
   */
  place(): Plan<Item> {
    this.#narrow();
    let [refusals, nextLook] = [0, 1];
    for (const [, , own] of this.explain()) {
      if (own.isUniform) this.#unread.delete(own);
      // A look costs a turn for each class, so looks grow rarer as they fail to end the pass.
      if (++refusals < nextLook) continue;
      nextLook *= 2;
      this.#narrow();
    }
    this.plan.waiting.clear();
    return this.plan;
  }

  #narrow(): void {
    const relevant = relevantAmong(this.#unread.keys(), this.#seats, this.now);
    for (const each of this.#unread.keys()) if (!relevant.has(each)) this.#unread.delete(each);
  }

  #standingOf(user: string): Standing {
    return this.#standings.get(user) ?? this.cluster.users.get(user) ?? NEWCOMER;
  }

  #leftOf(demand: Item): number {
    return this.#left.get(demand) ?? demand.count;
  }

  /** Places one job of the demand. Returns false if none is left or none fits. */
  #turn(demand: Item): boolean {
    const left = this.#leftOf(demand);
    if (left <= 0) return false;
    this.turns++;
    const pool = this.#poolOf(demand);
    const node = pool.place();
    if (node === undefined) {
      this.plan.waiting.set(demand, pool.block());
      return false;
    }
    this.#left.set(demand, left - 1);
    const running = this.#standingOf(demand.user).running + 1;
    this.#standings.set(demand.user, { running, lastPlaced: this.now + this.plan.placements.push({ demand, node }) });
    return true;
  }

  /** A user who is being served is not starving, and a long backlog of theirs must not take the others' turns. */
  *#overdueIn({ least }: DemandClass, user: string, lane: Lane<Item>): Generator<Item> {
    const isLong = (since: number): boolean => this.now - since > OVERDUE_MS;
    if (!isLarge(least) || !isLong(lane.since) || !isLong(this.cluster.users.get(user)?.lastPlaced ?? 0)) return;
    let earliest = Number.POSITIVE_INFINITY;
    for (const demand of lane.demands) {
      if (isLong(demand.since) && (demand.exclusive || least.needs.length > 0)) yield demand;
      earliest = Math.min(earliest, demand.since);
    }
    lane.since = earliest;
  }

  /** Each user's first overdue demand, the longest wait first. */
  #overdueOf({ lanes }: Level<Item>): [Item, DemandClass][] {
    const firsts = new Map<string, [Item, DemandClass]>();
    for (const [own, byUser] of lanes) {
      for (const [user, lane] of isLarge(own.least) ? byUser : []) {
        if (this.now - lane.since <= OVERDUE_MS) continue;
        const [demand] = this.#overdueIn(own, user, lane);
        if (demand && demand.order <= (firsts.get(user)?.[0] ?? demand).order) firsts.set(user, [demand, own]);
      }
    }
    return [...firsts.values()].sort(([a], [b]) => a.since - b.since || a.order - b.order);
  }

  *#serve(level: Level<Item>): Generator<Refusal<Item>> {
    const unread = this.#unread;
    if (unread.size === 0 || ![...level.lanes.keys()].some((own) => unread.has(own))) return;
    for (const [demand, own] of this.#overdueOf(level)) {
      const reason = unread.has(own) && !this.#turn(demand) && this.plan.waiting.get(demand);
      if (reason) yield [demand, reason, own];
    }
    const tickets = this.#ticketsOf(level);
    const begun = new Set<string>();
    for (let ticket = tickets.top; ticket && unread.size > 0; ticket = tickets.top) {
      const { user } = ticket;
      if (!begun.has(user)) ticket.lanes = this.#cursorsOf(level, user);
      begun.add(user);
      const { lanes } = ticket;
      const cursor = lanes?.top;
      if (!lanes || !cursor) {
        tickets.drop();
        continue;
      }
      const demand = cursor.demands[cursor.next];
      const toCome = unread.get(cursor.own);
      if (!demand || toCome === undefined) lanes.drop();
      else if (!this.#turn(demand)) {
        if (toCome > 1) unread.set(cursor.own, toCome - 1);
        else unread.delete(cursor.own);
        if (++cursor.next < cursor.demands.length) lanes.settle();
        else lanes.drop();
        const reason = this.plan.waiting.get(demand);
        if (reason !== undefined) yield [demand, reason, cursor.own];
      }
      Object.assign(ticket, this.#standingOf(user)).order = orderAt(lanes.top);
      if (lanes.top) tickets.settle();
      else tickets.drop();
    }
  }

  #ticketsOf({ lanes }: Level<Item>): Heap<Ticket<Item>> {
    const tickets: Ticket<Item>[] = [];
    for (const [own, byUser] of lanes) {
      if (!this.#unread.has(own)) continue;
      for (const [user, { demands }] of byUser) {
        const { running, lastPlaced } = this.#standingOf(user);
        tickets.push({ user, running, lastPlaced, order: demands[0]?.order ?? 0, lanes: undefined });
      }
    }
    return new Heap(tickets, isBefore);
  }

  #cursorsOf({ lanes }: Level<Item>, user: string): Heap<Cursor<Item>> {
    const cursors = [...lanes].flatMap(([own, byUser]): Cursor<Item>[] => {
      const demands = byUser.get(user)?.demands;
      return demands ? [{ own, demands, next: 0 }] : [];
    });
    return new Heap(cursors, (a, b) => orderAt(a) < orderAt(b));
  }

  /** The demands of a class whose turn would come before this one's, if one of its jobs ended. */
  *#rivalsOf(demand: Item, among: DemandClass): Generator<Item> {
    const { running } = this.#standingOf(demand.user);
    for (const { priority, lanes } of this.backlog.levels) {
      if (priority < demand.priority) return;
      for (const [user, lane] of lanes.get(among) ?? []) {
        const isAhead = priority > demand.priority || this.#standingOf(user).running < running;
        for (const other of lane.demands) {
          if (isAhead || (user === demand.user && other.order < demand.order)) yield other;
          else break;
        }
        if (!isAhead) yield* this.#overdueIn(among, user, lane);
      }
    }
  }

  #grantHandovers(): void {
    const claimOf = (wish: Demand | DemandClass): Claim => {
      const shape = "least" in wish ? wish.least : shapeOf(wish);
      const preferred = preferredOf(wish, shape, this.#seats);
      return { shape, nodes: preferred === undefined ? wish.nodes : new Set([preferred]) };
    };
    for (const demand of this.backlog.handing) {
      const own = claimOf(demand);
      const yields = (seat: Seat, ...rivals: Claim[]): boolean => !mayHandOver(seat, own, rivals, this.now);
      const asked = [...(demand.handovers ?? [])].flatMap((name) => this.#seats.get(name) ?? []);
      const granted = new Set(asked.filter((seat) => !yields(seat)));
      for (const among of this.backlog.classes.values()) {
        const any = claimOf(among);
        const contested = new Set([...granted].filter((seat) => any.nodes.has(seat.view.name) && yields(seat, any)));
        for (const rival of this.#rivalsOf(demand, among)) {
          if (contested.size === 0) break;
          if (rival === demand || this.#leftOf(rival) <= 0) continue;
          const claim = claimOf(rival);
          for (const seat of contested) if (yields(seat, claim) && contested.delete(seat)) granted.delete(seat);
        }
      }
      this.plan.handovers.set(demand, new Set([...granted].map(({ view }) => view.name)));
    }
  }
}

export function backlogOf<Item extends Demand>(nodes: Snapshot["nodes"], demands: Iterable<Item>): Backlog<Item> {
  const backlog = new Backlog<Item>();
  backlog.measure(nodes);
  for (const demand of demands) backlog.add(demand);
  return backlog;
}

/** The whole plan, with every reason. */
export function plan(snapshot: Snapshot, now: number): Plan {
  const pass = new Pass(backlogOf(snapshot.nodes, snapshot.demands), snapshot, now);
  Array.from(pass.explain());
  return pass.plan;
}

/** Why no node could ever take the job, if none could. A node that has never reported may yet be large enough. */
export function neverFits(
  demand: Pick<Demand, "queue" | "nodes" | "needs" | "exclusive">,
  nodes: Snapshot["nodes"],
): string | undefined {
  const shape = shapeOf(demand);
  const views = [...demand.nodes].flatMap((name) => nodes.get(name) ?? []);
  if (views.length === 0) return "no enrolled node is among the job's targets, the queue's nodes and your grant";
  if (views.some((view) => Object.keys(view.capacity).length === 0 || !lackOf(view, shape))) return undefined;
  for (const [name, amount] of shape.needs) {
    const most = views.reduce((largest, { capacity }) => Math.max(largest, amountOf(capacity, name)), 0);
    if (most < amount) return `the job needs ${name}=${amount}, and the most that a node it may use has is ${most}`;
  }
  return `no one node that the job may use has all of ${shape.needs.map((need) => need.join("=")).join(", ")}`;
}
