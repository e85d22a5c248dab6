// Decides which nodes of a run start next. It has no clock and starts nothing itself.

export interface Pacing {
  /** At most this many nodes at once, in place of what their transports can take. */
  fanout?: number;
  /** In waves of this many nodes; each wave ends before the next starts. */
  batch?: number | { percent: number };
  /** Start no more nodes once more than this many have failed. */
  maxFail?: number;
}

/** Shared by the nodes of one transport. */
export interface Capacity {
  readonly atOnce: number;
}

export const UNLIMITED: Capacity = { atOnce: Number.POSITIVE_INFINITY };

export function waveSize(batch: NonNullable<Pacing["batch"]>, nodes: number): number {
  return typeof batch === "number" ? batch : Math.max(1, Math.floor((nodes * batch.percent) / 100));
}

/** The ranks that share a capacity. */
interface Lane {
  free: number;
  /** From the highest rank to the lowest, if `sorted`. */
  waiting: number[];
  sorted: boolean;
}

const ascending = (a: number, b: number): number => a - b;

export class Pacer {
  readonly #lanes = new Map<Capacity, Lane>();
  /** The ranks that hold a slot. */
  readonly #slots = new Map<number, Lane>();
  readonly #fanout: Capacity | undefined;
  /** The first rank of the next batch. */
  #nextBatch = 0;
  #failures = 0;
  #stopped = false;

  constructor(
    private readonly size: number,
    private readonly pacing: Pacing,
    private readonly capacityOf: (rank: number) => Capacity = () => UNLIMITED,
  ) {
    this.#fanout = pacing.fanout === undefined ? undefined : { atOnce: pacing.fanout };
  }

  get running(): number {
    return this.#slots.size;
  }

  /** How many ranks have yet to get their turn. */
  get waiting(): number {
    return [...this.#lanes.values()].reduce((sum, { waiting }) => sum + waiting.length, this.size - this.#nextBatch);
  }

  get stopped(): boolean {
    return this.#stopped;
  }

  /** The ranks to start now, in order. Each holds a slot until it is released. */
  take(): number[] {
    if (this.running === 0 && this.waiting === this.size - this.#nextBatch) {
      const end = Math.min(this.size, this.#nextBatch + waveSize(this.pacing.batch ?? this.size, this.size));
      while (this.#nextBatch < end) this.#enqueue(this.#nextBatch++);
    }
    const taken: number[] = [];
    for (const lane of this.#lanes.values()) {
      if (!lane.sorted) lane.waiting.sort(ascending).reverse();
      lane.sorted = true;
      for (const rank of lane.waiting.splice(Math.max(0, lane.waiting.length - lane.free))) {
        lane.free--;
        this.#slots.set(rank, lane);
        taken.push(rank);
      }
    }
    return taken.sort(ascending);
  }

  release(rank: number): void {
    const lane = this.#slots.get(rank);
    if (lane) lane.free++;
    this.#slots.delete(rank);
  }

  /** The rank never started, and waits for a turn on another transport. Not after `stop`. */
  requeue(rank: number): void {
    this.release(rank);
    this.#enqueue(rank);
  }

  /** Counts a failure, and returns whether there are now too many. */
  fail(): boolean {
    return ++this.#failures > (this.pacing.maxFail ?? Number.POSITIVE_INFINITY);
  }

  /** Returns the ranks that now never get a turn. */
  stop(): number[] {
    this.#stopped = true;
    const skipped = [...this.#lanes.values()].flatMap(({ waiting }) => waiting.splice(0));
    while (this.#nextBatch < this.size) skipped.push(this.#nextBatch++);
    return skipped.sort(ascending);
  }

  #enqueue(rank: number): void {
    const capacity = this.#fanout ?? this.capacityOf(rank);
    const lane = this.#lanes.get(capacity) ?? { free: capacity.atOnce, waiting: [], sorted: false };
    this.#lanes.set(capacity, lane);
    lane.waiting.push(rank);
    lane.sorted = false;
  }
}
