// What the planner reads and returns. It changes none of it. Nodes are named by their tokens.
import type { Queue } from "./settings.ts";

/** Counts by name: `cpus`, `memory` in bytes, and whatever nodes declare, such as `gpu`. A missing one is 0. */
export type Amounts = Readonly<Record<string, number>>;

export interface NodeView {
  name: string;
  up: boolean;
  drained: boolean;
  /** Why it is out of service, if it is. */
  fault?: string;
  /** Empty if it has never reported. */
  capacity: Amounts;
  /** Larger is faster; 0 if unknown. */
  score: number;
  load1: number;
  /** The sum of `unseenLoad` over its jobs. */
  unseen: number;
  /** Free bytes, by the paths that `minfree` settings name. */
  freeDisk: Amounts;
  /** What its jobs have asked for. */
  used: Amounts;
  /** Its jobs that have not ended, by queue. */
  running: ReadonlyMap<string, number>;
  /** One of them has the node to itself. */
  exclusive: boolean;
}

/** Jobs that are ready to start and differ in nothing that matters here, such as the elements of an array. */
export interface Demand {
  user: string;
  queue: Queue;
  count: number;
  /** Larger goes first. */
  priority: number;
  /** Between equal priorities and standings, the smaller goes first. No two demands have the same. */
  order: number;
  /** When the first of them became ready, in milliseconds since 1970. */
  since: number;
  /** The job's targets within its queue's nodes and its user's grant. Equal sets are quicker as one object. */
  nodes: ReadonlySet<string>;
  needs: Amounts;
  /** Its queue may make it exclusive too. */
  exclusive: boolean;
  prefer?: string;
  /** Nodes on which jobs of this demand would like to hand their slots straight on to others of it. */
  handovers?: Iterable<string> | undefined;
}

export interface Snapshot {
  nodes: ReadonlyMap<string, NodeView>;
  demands: readonly Demand[];
  /** By user: their jobs that have not ended, and when they last had one placed. A missing user has none. */
  users: Pick<ReadonlyMap<string, { running: number; lastPlaced: number }>, "get">;
}

export interface Plan<Item extends Demand = Demand> {
  /** One per job, in the order of their turns. */
  placements: { demand: Item; node: string }[];
  /** Why the rest of a demand's jobs wait. Every demand that is not wholly placed has a reason. */
  waiting: Map<Item, string>;
  /** Those of its `handovers` where a slot that a demand frees would go to that demand again. */
  handovers: Map<Item, Set<string>>;
}

/** The share of a job's load that a 1-minute average, sampled this long after its start, does not show yet. */
export function unseenLoad(cpus: number, ageAtSampleMs: number): number {
  return Math.max(1, cpus) * Math.exp(-Math.max(0, ageAtSampleMs) / 60_000);
}
