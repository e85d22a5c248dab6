// The indices of an array, held as ranges.
import type { wire } from "../../proto/messages.ts";

type Range = Pick<wire.IndexRange, "first" | "last" | "step">;

// Ranges that interleave can take as many ordered ones as they have indices. Up to this many are searched one by one.
const MOST_INTERLEAVED = 16;

/** Ranges in ascending order that do not overlap, with the same indices. */
function ordered(ranges: readonly Range[]): Range[] {
  const indices: number[] = [];
  for (const { first, last, step } of ranges) for (let index = first; index <= last; index += step) indices.push(index);
  const runs: Range[] = [];
  for (const index of Uint32Array.from(indices).sort()) {
    const run = runs.at(-1);
    if (run?.last === index) continue;
    if (run && run.first === run.last) run.step = index - run.last;
    if (run && run.last + run.step === index) run.last = index;
    else runs.push({ first: index, last: index, step: 1 });
  }
  return runs;
}

export class Indices {
  readonly length: number;
  readonly last: number;
  readonly ranges: readonly Range[];
  readonly #interleaves: boolean;

  /** `asked` may overlap, and come in any order. */
  constructor(asked: readonly Range[]) {
    const given = asked.map(({ first, last, step }) => ({
      first,
      last: last - ((last - first) % (step || 1)),
      step: step || 1,
    }));
    const runs = given.every(({ first }, at) => first > (given[at - 1]?.last ?? -1)) ? given : ordered(given);
    this.length = runs.reduce((sum, { first, last, step }) => sum + (last - first) / step + 1, 0);
    this.last = runs.at(-1)?.last ?? 0;
    this.#interleaves = given.length <= MOST_INTERLEAVED && runs.length > MOST_INTERLEAVED;
    this.ranges = this.#interleaves ? given : runs;
  }

  has(index: number): boolean {
    return this.from(index) === index;
  }

  /** The smallest index that is not below this one; Infinity if there is none. */
  from(index: number): number {
    let least = Number.POSITIVE_INFINITY;
    for (const { first, last, step } of this.#near(index)) {
      if (index <= last) least = Math.min(least, first + Math.max(0, Math.ceil((index - first) / step)) * step);
    }
    return least;
  }

  /** The stretches of consecutive indices, ascending, without those in `except`, which is ascending too. */
  *stretches(except: ArrayLike<number> = []): Generator<[first: number, last: number]> {
    let at = 0;
    for (let first = this.from(0); first <= this.last; ) {
      while ((except[at] ?? first) < first) at++;
      const stop = except[at] ?? Number.POSITIVE_INFINITY;
      let last = first;
      while (last + 1 < stop && this.has(last + 1)) {
        const whole = this.#near(++last).find((range) => range.step === 1 && range.first <= last && last < range.last);
        last = Math.min(whole?.last ?? last, stop - 1);
      }
      if (first < stop) yield [first, last];
      first = this.from(last + 1);
    }
  }

  /** The ranges that may hold the index, or the next above it. */
  #near(index: number): readonly Range[] {
    const { ranges } = this;
    if (this.#interleaves || ranges.length === 1) return ranges;
    let [low, high] = [0, ranges.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((ranges[middle]?.last ?? 0) < index) low = middle + 1;
      else high = middle;
    }
    return ranges.slice(low, low + 1);
  }
}
