// The scheduler: a pure function from a snapshot to placements, with a reason for each job that waits.

import { type Claim, mayHandOver } from "./handover.ts";
import { Heap, isLess } from "./heap.ts";
import { Pool } from "./pool.ts";
import { amountOf, lackOf, Seat, shapeOf } from "./rules.ts";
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

/** The preferred node, if it is one that the job can wait for. */
function preferredOf(demand: Demand, nodes: Snapshot["nodes"]): string | undefined {
  const node = demand.prefer !== undefined && demand.nodes.has(demand.prefer) ? nodes.get(demand.prefer) : undefined;
  const inService = node?.up && !node.drained && node.fault === undefined;
  return inService && !lackOf(node, shapeOf(demand)) ? node.name : undefined;
}

/** Demands that ask the same of the same nodes share a pool. */
function poolsOf({ nodes }: Snapshot, seats: ReadonlyMap<string, Seat>, now: number): (demand: Demand) => Pool {
  const pools = new Map<Demand["nodes"], Map<string, Pool>>();
  return (demand) => {
    const preferred = preferredOf(demand, nodes);
    const key = JSON.stringify([demand.queue.name, demand.needs, demand.exclusive, preferred]);
    const ofTheseNodes = pools.get(demand.nodes) ?? new Map<string, Pool>();
    pools.set(demand.nodes, ofTheseNodes);
    let pool = ofTheseNodes.get(key);
    if (!pool) {
      const names = preferred === undefined ? [...demand.nodes] : [preferred];
      pool = new Pool(
        names.flatMap((name) => seats.get(name) ?? []),
        shapeOf(demand),
        now,
      );
      ofTheseNodes.set(key, pool);
    }
    return pool;
  };
}

function grouped<Key>(demands: readonly Demand[], keyOf: (demand: Demand) => Key): Map<Key, Demand[]> {
  const groups = new Map<Key, Demand[]>();
  for (const demand of demands) {
    const group = groups.get(keyOf(demand)) ?? [];
    groups.set(keyOf(demand), group);
    group.push(demand);
  }
  return groups;
}

class Pass {
  readonly plan: Plan = { placements: [], waiting: new Map(), handovers: new Map() };
  readonly #seats = new Map<string, Seat>();
  readonly #poolOf: (demand: Demand) => Pool;
  /** Demands that have had a turn. */
  readonly #begun = new Map<Demand, { pool: Pool; left: number }>();
  /** By user: jobs, and the time of the last placement. The smallest pair has the next turn. */
  readonly #standings = new Map<string, [running: number, lastPlaced: number]>();

  constructor(
    private readonly snapshot: Snapshot,
    private readonly now: number,
  ) {
    const power = powerAmong(snapshot.nodes.values());
    for (const [name, view] of snapshot.nodes) this.#seats.set(name, new Seat(view, power(view)));
    this.#poolOf = poolsOf(snapshot, this.#seats, now);
  }

  #standingOf(user: string): [number, number] {
    const { running = 0, lastPlaced = 0 } = this.snapshot.users.get(user) ?? {};
    const standing = this.#standings.get(user) ?? [running, lastPlaced];
    this.#standings.set(user, standing);
    return standing;
  }

  /** Places one job of the demand. Returns false if none is left or none fits. */
  #turn(demand: Demand): boolean {
    const state = this.#begun.get(demand) ?? { pool: this.#poolOf(demand), left: demand.count };
    this.#begun.set(demand, state);
    if (state.left <= 0) return false;
    const node = state.pool.place();
    if (node === undefined) {
      this.plan.waiting.set(demand, state.pool.block());
      return false;
    }
    state.left--;
    const standing = this.#standingOf(demand.user);
    standing[0]++;
    standing[1] = this.now + this.plan.placements.push({ demand, node });
    return true;
  }

  /** A user who is being served is not starving, and a long backlog of theirs must not take the others' turns. */
  #isOverdue({ user, since, exclusive, needs }: Demand): boolean {
    const waited = this.now - Math.max(since, this.snapshot.users.get(user)?.lastPlaced ?? 0);
    return waited > OVERDUE_MS && (exclusive || Object.values(needs).some(Boolean));
  }

  /** The waiting demands whose turn would come before this one's, if one of its jobs ended. */
  #rivalsOf(demand: Demand): Demand[] {
    const [running] = this.#standingOf(demand.user);
    let isEarlier = true;
    return this.snapshot.demands.filter((other) => {
      if (other === demand) isEarlier = false;
      if (other === demand || !this.plan.waiting.has(other)) return false;
      if (other.priority !== demand.priority) return other.priority > demand.priority;
      if (this.#isOverdue(other)) return true;
      return other.user === demand.user ? isEarlier : this.#standingOf(other.user)[0] < running;
    });
  }

  /** Call once all have been served. */
  grantHandovers(demand: Demand): void {
    const { nodes } = this.snapshot;
    const claimOf = (each: Demand): Claim => {
      const preferred = preferredOf(each, nodes);
      return { shape: shapeOf(each), nodes: preferred === undefined ? each.nodes : new Set([preferred]) };
    };
    const [own, rivals] = [claimOf(demand), this.#rivalsOf(demand).map(claimOf)];
    const seats = [...(demand.handovers ?? [])].flatMap((name) => this.#seats.get(name) ?? []);
    const granted = seats.filter((seat) => mayHandOver(seat, own, rivals, this.now));
    this.plan.handovers.set(demand, new Set(granted.map(({ view }) => view.name)));
  }

  /** `demands` are of one priority. */
  serve(demands: readonly Demand[]): void {
    const lines = [...grouped(demands, ({ user }) => user)].map(([user, own]) => ({
      own,
      next: 0,
      standing: this.#standingOf(user),
    }));
    const isOverdue = (demand: Demand): boolean => this.#isOverdue(demand);
    for (const demand of lines.flatMap(({ own }) => own.find(isOverdue) ?? []).sort((a, b) => a.since - b.since)) {
      this.#turn(demand);
    }
    const turns = new Heap(lines, (a, b) => isLess(a.standing, b.standing));
    for (let line = turns.top; line; line = turns.top) {
      const demand = line.own[line.next];
      if (!demand) turns.drop();
      else if (this.#turn(demand)) turns.settle();
      else line.next++;
    }
  }
}

/** Higher priorities go first. Within one, the user with the fewest jobs has the next turn. */
export function plan(snapshot: Snapshot, now: number): Plan {
  const pass = new Pass(snapshot, now);
  const byPriority = [...grouped(snapshot.demands, ({ priority }) => priority)].sort(([a], [b]) => b - a);
  for (const [, demands] of byPriority) pass.serve(demands);
  for (const demand of snapshot.demands) if (demand.handovers) pass.grantHandovers(demand);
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
