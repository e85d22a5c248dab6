import { digitsOf } from "./ordinal.ts";
import { END, NOTHING, sizeOf, type Tree, unionAll } from "./tree.ts";

/** The values of one dimension of a box. `first` and `last` are its ends as text. */
export interface Side {
  readonly id: number;
  readonly values: Tree;
  readonly size: number;
  readonly first: string;
  readonly last: string;
}

/** Every combination of the values of its sides, such as r[1-2]n[1-8]. */
export type Box = readonly Side[];

/** Makes sides so that equal ones are one object. */
export class Sides {
  private readonly known = new Map<string | bigint, Side>();

  of(values: Tree): Side {
    const low = values[0]?.low ?? 0n;
    const high = values.at(-1)?.high ?? 0n;
    const key = low === high ? low : values.map((span) => `${span.low}-${span.high}`).join();
    let side = this.known.get(key);
    if (!side) {
      side = { id: this.known.size, values, size: sizeOf(values), first: digitsOf(low), last: digitsOf(high) };
      this.known.set(key, side);
    }
    return side;
  }

  single(ordinal: bigint): Side {
    return this.known.get(ordinal) ?? this.of([{ low: ordinal, high: ordinal, rest: END }]);
  }

  /** Joins `box` with `others`, which differ from it in `dimension` alone. One by one would take quadratic time. */
  join(box: Box, others: readonly Box[], dimension: number): Box {
    if (others.length === 0) return box;
    return box.with(dimension, this.of(unionAll([box, ...others].map((part) => part[dimension]?.values ?? NOTHING))));
  }
}

/** The one dimension in which two boxes differ, or -1 if there are more, or no second box. */
export function soleDifference(a: Box, b: Box | undefined): number {
  let found = -1;
  for (let dimension = 0; b && dimension < a.length; dimension++) {
    if (a[dimension] === b[dimension]) continue;
    if (found >= 0) return -1;
    found = dimension;
  }
  return found;
}
