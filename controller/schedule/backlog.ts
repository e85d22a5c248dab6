// The demands that wait, kept in order from pass to pass, so that a pass reads only those that matter to it.
import { amountOf, type Shape, shapeOf } from "./rules.ts";
import type { Demand, Snapshot } from "./snapshot.ts";

// Demands that differ only in user or priority keep room once for all, so their refusals do not fill the nodes and end
// a pass. Past this many alike, the rest get a class of their own. Each class costs every pass a look at its nodes.
const FEW_ALIKE = 3;
const MOST_UNIFORM = 64;

function count<Key>(counts: Map<Key, number>, key: Key, change: 1 | -1): number {
  const sum = (counts.get(key) ?? 0) + change;
  if (sum > 0) counts.set(key, sum);
  else counts.delete(key);
  return sum;
}

function entry<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  const value = map.get(key) ?? make();
  map.set(key, value);
  return value;
}

/** How many items at the front of a sorted list come before the one that is sought. */
function bisect<Item>(items: readonly Item[], isBefore: (item: Item) => boolean): number {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    const item = items[middle];
    if (item !== undefined && isBefore(item)) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Demands of one queue that ask for the same resources, in amounts that the same nodes are too small for. So `barrier`
 * says the same of all of them, and none has room where `least` has none.
 */
export class DemandClass {
  size = 0;
  /** Those that any member may use, each with the number of node sets that it is in. */
  readonly nodes = new Map<string, number>();
  readonly #nodeSets = new Map<Demand["nodes"], number>();

  constructor(
    readonly key: string,
    readonly least: Shape,
    readonly prefer: string | undefined,
    /** All ask exactly the same of the same nodes: once one waits, the rest change nothing. */
    readonly isUniform: boolean,
  ) {}

  count({ nodes }: Demand, change: 1 | -1): void {
    this.size += change;
    const isFirstOrLast = count(this.#nodeSets, nodes, change) === Math.max(change, 0);
    if (isFirstOrLast) for (const node of nodes) count(this.nodes, node, change);
  }
}

/** One user's demands of one class and priority. */
export interface Lane<Item> {
  /** By their `order`. */
  demands: Item[];
  /** No `since` among them is earlier. */
  since: number;
}

/** The demands of one priority, by class and then by user. */
export interface Level<Item> {
  priority: number;
  lanes: Map<DemandClass, Map<string, Lane<Item>>>;
}

export class Backlog<Item extends Demand> {
  /** Highest priority first. */
  readonly levels: Level<Item>[] = [];
  readonly classes = new Map<string, DemandClass>();
  /** Those that have `handovers`. */
  readonly handing = new Set<Item>();
  readonly #classOf = new Map<Item, DemandClass>();
  /** By `#shapeKey`. */
  readonly #alike = new Map<string, number>();
  readonly #nodeSetIds = new WeakMap<Demand["nodes"], number>();
  #nodeSets = 0;
  #uniform = 0;
  /** By resource: the amounts that nodes have, ascending. */
  #sizes = new Map<string, number[]>();

  /** Call before each pass: the classes depend on how large the nodes are. */
  measure(nodes: Snapshot["nodes"]): void {
    const found = new Map<string, Set<number>>();
    for (const { capacity } of nodes.values()) {
      for (const name in capacity) entry(found, name, () => new Set()).add(amountOf(capacity, name));
    }
    const isKnown = ([name, amounts]: [string, Set<number>]): boolean => {
      const known = this.#sizes.get(name);
      return known?.length === amounts.size && known.every((amount) => amounts.has(amount));
    };
    if (found.size === this.#sizes.size && [...found].every(isKnown)) return;
    this.#sizes = new Map([...found].map(([name, amounts]) => [name, [...amounts].sort((a, b) => a - b)]));
    const demands = [...this.#classOf.keys()].sort((a, b) => a.order - b.order);
    this.levels.length = 0;
    this.classes.clear();
    this.#alike.clear();
    this.#uniform = 0;
    for (const demand of demands) this.add(demand);
  }

  /** The demand must not change until it is removed. All demands of one queue must have the same `Queue`. */
  add(demand: Item): void {
    const { priority, user, order, since } = demand;
    const own = this.#classify(demand);
    own.count(demand, 1);
    this.#classOf.set(demand, own);
    if (demand.handovers) this.handing.add(demand);
    const at = bisect(this.levels, (level) => level.priority > priority);
    let level = this.levels[at];
    if (level?.priority !== priority) {
      level = { priority, lanes: new Map() };
      this.levels.splice(at, 0, level);
    }
    const byUser = entry(level.lanes, own, () => new Map<string, Lane<Item>>());
    const lane = entry(byUser, user, (): Lane<Item> => ({ demands: [], since }));
    const position = bisect(lane.demands, (other) => other.order < order);
    lane.demands.splice(position, 0, demand);
    lane.since = Math.min(lane.since, since);
  }

  remove(demand: Item): void {
    const own = this.#classOf.get(demand);
    const at = bisect(this.levels, (level) => level.priority > demand.priority);
    const lanes = this.levels[at]?.lanes;
    const byUser = own && lanes?.get(own);
    const demands = byUser?.get(demand.user)?.demands;
    if (!own || !lanes || !byUser || !demands) return;
    this.#classOf.delete(demand);
    this.handing.delete(demand);
    own.count(demand, -1);
    const position = bisect(demands, (other) => other.order < demand.order);
    demands.splice(position, 1);
    if (demands.length === 0) byUser.delete(demand.user);
    if (byUser.size === 0) lanes.delete(own);
    if (lanes.size === 0) this.levels.splice(at, 1);
    count(this.#alike, this.#shapeKey(demand), -1);
    if (own.size === 0 && this.classes.delete(own.key)) this.#uniform -= Number(own.isUniform);
  }

  #shapeKey({ nodes, queue, needs, exclusive, prefer }: Demand): string {
    if (!this.#nodeSetIds.has(nodes)) this.#nodeSetIds.set(nodes, this.#nodeSets++);
    return JSON.stringify([this.#nodeSetIds.get(nodes), queue.name, needs, exclusive, prefer]);
  }

  #classify(demand: Demand): DemandClass {
    const shapeKey = this.#shapeKey(demand);
    const isCommon = count(this.#alike, shapeKey, 1) > FEW_ALIKE;
    if (isCommon && this.#uniform < MOST_UNIFORM && !this.classes.has(shapeKey)) {
      this.#uniform++;
      this.classes.set(shapeKey, new DemandClass(shapeKey, shapeOf(demand), demand.prefer, true));
    }
    return this.classes.get(shapeKey) ?? this.#broadClassOf(demand);
  }

  #broadClassOf(demand: Demand): DemandClass {
    const { queue, needs, exclusive } = shapeOf(demand);
    const least = needs.sort().map(([name, amount]): [string, number] => {
      const sizes = this.#sizes.get(name) ?? [];
      const tooSmall = sizes[bisect(sizes, (size) => size < amount) - 1] ?? 0;
      return [name, Math.min(amount, Math.max(tooSmall * (1 + Number.EPSILON), Number.MIN_VALUE))];
    });
    const { nodes } = demand;
    const prefer = demand.prefer !== undefined && nodes.has(demand.prefer) ? demand.prefer : undefined;
    // Any grouping of node sets gives the same plan. This one tells most apart, in a number that the cluster bounds.
    const [first] = nodes;
    const key = JSON.stringify([queue.name, least, exclusive, prefer, first, Math.clz32(nodes.size)]);
    return entry(
      this.classes,
      key,
      () => new DemandClass(key, { queue, needs: least, cpus: 0, exclusive }, prefer, false),
    );
  }
}
