import { Heap, isLess } from "./heap.ts";
import { barrier, crowding, isLarge, rankOf, type Seat, type Shape } from "./rules.ts";

interface Entry {
  seat: Seat;
  /** The seat's jobs when it was ranked. */
  jobs: number;
  rank: number[];
}

/** The nodes that jobs of one shape may use, best first. Within a pass a node only fills, so one that is full is dropped. */
export class Pool {
  readonly #heap: Heap<Entry>;
  #reason: string | undefined;

  constructor(
    private readonly seats: readonly Seat[],
    private readonly shape: Shape,
    private readonly now: number,
  ) {
    const entries = seats
      .filter((seat) => !this.#obstacle(seat))
      .map((seat, order) => ({ seat, jobs: seat.jobs, rank: [...rankOf(seat, shape.queue), order] }));
    this.#heap = new Heap(entries, (a, b) => isLess(a.rank, b.rank));
  }

  #obstacle(seat: Seat): string | undefined {
    return barrier(seat, this.shape, this.now) ?? crowding(seat, this.shape);
  }

  /** Places one job, and returns its node. */
  place(): string | undefined {
    for (let entry = this.#heap.top; entry; entry = this.#heap.top) {
      const { seat } = entry;
      if (this.#obstacle(seat)) this.#heap.drop();
      else if (entry.jobs === seat.jobs) {
        seat.place(this.shape);
        return seat.view.name;
      } else {
        entry.jobs = seat.jobs;
        entry.rank.splice(0, 3, ...rankOf(seat, this.shape.queue));
        this.#heap.settle();
      }
    }
    return undefined;
  }

  /** Says why no node has room. The first time, it keeps the node that is nearest to having room from smaller jobs. */
  block(): string {
    if (this.#reason) return this.#reason;
    const counts = new Map<string, number>();
    let nearest: { seat: Seat; distance: number[] } | undefined;
    for (const seat of this.seats) {
      const barred = barrier(seat, this.shape, this.now);
      const cause = barred ?? crowding(seat, this.shape) ?? "";
      counts.set(cause, (counts.get(cause) ?? 0) + 1);
      if (barred || !isLarge(this.shape)) continue;
      const distance = this.#distance(seat);
      if (!nearest || isLess(distance, nearest.distance)) nearest = { seat, distance };
    }
    nearest?.seat.keepFor(this.shape);
    const causes = [...counts].map(([cause, count]) => `${count} ${count === 1 ? "node is" : "nodes are"} ${cause}`);
    this.#reason = causes.join("; ") || "no enrolled node is among its targets, its queue's nodes and its user's grant";
    return this.#reason;
  }

  #distance(seat: Seat): number[] {
    const shortfalls = this.shape.needs.map(([name, amount]) => 1 - (seat.free(name) - seat.kept(name)) / amount);
    return [this.shape.exclusive ? seat.jobs : 0, Math.max(0, ...shortfalls)];
  }
}
