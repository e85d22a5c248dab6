import { spend } from "./effort.ts";

/** The ordinals `low` to `high` of one dimension, each followed by every point of `rest`. */
export interface Span {
  readonly low: bigint;
  readonly high: bigint;
  readonly rest: Tree;
}

/**
 * The numbers of all names that share a pattern, one level for each run of digits. Spans are sorted and disjoint, and
 * neighbours with equal rests are joined, so equal sets have equal trees.
 */
export type Tree = readonly Span[];

/** Ends every path, and is the whole tree of a name without digits. Told from an empty tree by identity. */
export const END: Tree = [];
export const NOTHING: Tree = [];

/** Which points an operation keeps: those in the left operand only, in both, in the right only. */
export interface Keep {
  readonly left: boolean;
  readonly both: boolean;
  readonly right: boolean;
}

export const UNION: Keep = { left: true, both: true, right: true };
export const DIFFERENCE: Keep = { left: true, both: false, right: false };
export const INTERSECTION: Keep = { left: false, both: true, right: false };

export function combine(left: Tree, right: Tree, keep: Keep): Tree {
  if (left === NOTHING) return keep.right ? right : NOTHING;
  if (right === NOTHING) return keep.left ? left : NOTHING;
  if (left === right) return keep.both ? left : NOTHING;
  spend(left.length + right.length);
  const spans: Span[] = [];
  let from = 0n;
  for (let i = 0, j = 0; ; ) {
    const a = left[i];
    const b = right[j];
    const earliest = a && (!b || a.low < b.low) ? a : b;
    if (!earliest) return spans.length > 0 ? spans : NOTHING;
    if (from < earliest.low) from = earliest.low;
    const inLeft = a !== undefined && a.low <= from;
    const inRight = b !== undefined && b.low <= from;
    let to = earliest.high;
    if (a) to = lesser(to, inLeft ? a.high : a.low - 1n);
    if (b) to = lesser(to, inRight ? b.high : b.low - 1n);
    append(spans, from, to, combine(inLeft ? a.rest : NOTHING, inRight ? b.rest : NOTHING, keep));
    if (a?.high === to) i++;
    if (b?.high === to) j++;
    from = to + 1n;
  }
}

function lesser(a: bigint, b: bigint): bigint {
  return a < b ? a : b;
}

/** Adds a span that lies after all of `spans`. */
export function append(spans: Span[], low: bigint, high: bigint, rest: Tree): void {
  if (rest === NOTHING) return;
  const last = spans[spans.length - 1];
  if (last && last.high + 1n === low && equal(last.rest, rest)) {
    spans[spans.length - 1] = { low: last.low, high, rest };
  } else {
    spans.push({ low, high, rest });
  }
}

export function equal(a: Tree, b: Tree): boolean {
  if (a === b) return true;
  if (a.length !== b.length) return false;
  spend(a.length);
  return a.every((span, index) => {
    const other = b[index];
    return other !== undefined && span.low === other.low && span.high === other.high && equal(span.rest, other.rest);
  });
}

/** Joins in halves, which keeps many small operands from costing quadratic time. */
export function joinAll<T>(items: readonly T[], none: T, join: (left: T, right: T) => T): T {
  const range = (from: number, to: number): T => {
    if (to - from <= 1) return items[from] ?? none;
    const middle = (from + to) >>> 1;
    return join(range(from, middle), range(middle, to));
  };
  return range(0, items.length);
}

export function unionAll(trees: readonly Tree[]): Tree {
  return joinAll(trees, NOTHING, (left, right) => combine(left, right, UNION));
}

/** Every combination of the values of one-level trees. */
export function product(dimensions: readonly Tree[]): Tree {
  return dimensions.reduceRight((rest, values) => values.map(({ low, high }) => ({ low, high, rest })), END);
}

export function sizeOf(tree: Tree): number {
  if (tree === END) return 1;
  spend(tree.length);
  let size = 0;
  let rest = END;
  let restSize = 1;
  for (const span of tree) {
    if (span.rest !== rest) {
      rest = span.rest;
      restSize = sizeOf(rest);
    }
    size += (Number(span.high - span.low) + 1) * restSize;
  }
  return size;
}

/** What follows `ordinal` in the tree's first dimension. */
export function restAt(tree: Tree, ordinal: bigint): Tree {
  for (let from = 0, to = tree.length; from < to; ) {
    const middle = (from + to) >>> 1;
    const span = tree[middle];
    if (!span || ordinal < span.low) to = middle;
    else if (ordinal > span.high) from = middle + 1;
    else return span.rest;
  }
  return NOTHING;
}

export function ascending<T extends bigint | string>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}
