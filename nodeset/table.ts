import { spend } from "./effort.ts";
import { ordinalOf } from "./ordinal.ts";
import { checkName, splitName } from "./pattern.ts";
import {
  append,
  combine,
  DIFFERENCE,
  END,
  INTERSECTION,
  joinAll,
  NOTHING,
  type Span,
  sizeOf,
  type Tree,
  UNION,
  unionAll,
} from "./tree.ts";

/**
 * A set of names: the numbers that each pattern takes. No tree is empty. Where case is ignored, patterns keep their
 * spelling, and those that differ only in case share no number.
 */
export type Table = ReadonlyMap<string, Tree>;

const STEPS_PER_NAME = 4;

export const EMPTY: Table = new Map();

export function tableSize(table: Table): number {
  let size = 0;
  for (const tree of table.values()) size += sizeOf(tree);
  return size;
}

export function lowerCased(table: Table): Table {
  const lower = new Map<string, Tree>();
  for (const [pattern, tree] of table) addTree(lower, pattern.toLowerCase(), tree);
  return lower;
}

function addTree(table: Map<string, Tree>, pattern: string, tree: Tree): void {
  table.set(pattern, combine(table.get(pattern) ?? NOTHING, tree, UNION));
}

/** The names of `left` that are, or are not, in `right`. */
function select(left: Table, right: Table, shared: boolean, ignoreCase: boolean): Table {
  spend(left.size + right.size);
  const others = ignoreCase ? lowerCased(right) : right;
  const selected = new Map<string, Tree>();
  for (const [pattern, tree] of left) {
    const other = others.get(ignoreCase ? pattern.toLowerCase() : pattern) ?? NOTHING;
    const kept = combine(tree, other, shared ? INTERSECTION : DIFFERENCE);
    if (kept !== NOTHING) selected.set(pattern, kept);
  }
  return selected;
}

function union(left: Table, right: Table, ignoreCase: boolean): Table {
  spend(left.size + right.size);
  const joined = new Map(left);
  for (const [pattern, tree] of ignoreCase ? select(right, left, false, true) : right) addTree(joined, pattern, tree);
  return joined;
}

export type Operator = "," | "!" | "&" | "^";

export function operate(left: Table, operator: Operator, right: Table, ignoreCase: boolean): Table {
  switch (operator) {
    case ",":
      return union(left, right, ignoreCase);
    case "!":
      return select(left, right, false, ignoreCase);
    case "&":
      return select(left, right, true, ignoreCase);
    case "^":
      return union(select(left, right, false, ignoreCase), select(right, left, false, ignoreCase), false);
  }
}

/** Names with one pattern that were added with no other spelling of it between them. */
interface Batch {
  readonly pattern: string;
  readonly points: string[][];
  readonly trees: Tree[];
}

/** The union of many names and tables, in about the time it takes to sort them. */
export class TableBuilder {
  private readonly batches = new Map<string, Batch[]>();
  private readonly ignoreCase: boolean;

  constructor(ignoreCase: boolean) {
    this.ignoreCase = ignoreCase;
  }

  addName(name: string): void {
    spend(STEPS_PER_NAME);
    checkName(name);
    const { pattern, numbers } = splitName(name);
    this.batchFor(pattern).points.push(numbers);
  }

  addTable(table: Table): void {
    spend(table.size);
    for (const [pattern, tree] of table) this.batchFor(pattern).trees.push(tree);
  }

  build(): Table {
    const table = new Map<string, Tree>();
    for (const batches of this.batches.values()) {
      const spellings = batches.map(
        ({ pattern, points, trees }): Table => new Map([[pattern, unionAll([treeOf(points, 0), ...trees])]]),
      );
      const joined = joinAll(spellings, EMPTY, (left, right) => union(left, right, true));
      for (const [pattern, tree] of joined) table.set(pattern, tree);
    }
    return table;
  }

  private batchFor(pattern: string): Batch {
    const key = this.ignoreCase ? pattern.toLowerCase() : pattern;
    const batches = this.batches.get(key);
    const latest = batches?.[batches.length - 1];
    if (latest?.pattern === pattern) return latest;
    const batch = { pattern, points: [], trees: [] };
    if (batches) batches.push(batch);
    else this.batches.set(key, [batch]);
    return batch;
  }
}

export function tableOf(names: Iterable<string>, ignoreCase: boolean): Table {
  const builder = new TableBuilder(ignoreCase);
  for (const name of names) builder.addName(name);
  return builder.build();
}

/** The tree of the points' numbers from `dimension` on. Reorders `points`. */
function treeOf(points: string[][], dimension: number): Tree {
  const [first] = points;
  if (!first) return NOTHING;
  if (dimension === first.length) return END;
  const digits = (point: string[] | undefined): string => point?.[dimension] ?? "";
  points.sort((a, b) => {
    const left = digits(a);
    const right = digits(b);
    return left.length - right.length || (left < right ? -1 : left > right ? 1 : 0);
  });
  const isLast = dimension + 1 === first.length;
  const spans: Span[] = [];
  for (let from = 0, to = 0; from < points.length; from = to) {
    const value = digits(points[from]);
    while (to < points.length && digits(points[to]) === value) to++;
    const ordinal = ordinalOf(value);
    append(spans, ordinal, ordinal, isLast ? END : treeOf(points.slice(from, to), dimension + 1));
  }
  return spans;
}
