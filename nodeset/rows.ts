import { type Box, type Side, type Sides, soleDifference } from "./box.ts";
import { ordinalOf, padded, segmentsOf } from "./ordinal.ts";
import { append, ascending, combine, DIFFERENCE, END, NOTHING, type Span, type Tree } from "./tree.ts";

/**
 * What is left after sorting the tree's points as text and joining each to the box before it where it fits. That makes
 * one box of each row of the last varying dimension, so rows are never taken apart, except that a lone point, or a
 * line of them, claims the first point of the next row.
 */
export function joinedRows(tree: Tree, sides: Sides): Box[] {
  const fixed = fixedTail(tree).map((ordinal) => sides.single(ordinal));
  const boxes: Box[] = [];
  let lone: Box | undefined;
  let claimed: Box[] = [];
  const closeLine = (): void => {
    if (lone) boxes.push(sides.join(lone, claimed, soleDifference(lone, claimed[0])));
    lone = undefined;
    claimed = [];
  };
  eachRow(tree, depthOf(tree) - fixed.length - 1, [], sides, (head, row) => {
    let values = row;
    if (lone) {
      const first = sides.single(firstAsText(row));
      const point = [...head, first, ...fixed];
      const dimension = soleDifference(lone, point);
      if (dimension >= 0 && dimension === soleDifference(lone, claimed[0] ?? point)) {
        claimed.push(point);
        values = combine(row, first.values, DIFFERENCE);
      }
    }
    if (values === NOTHING) return;
    closeLine();
    const side = sides.of(values);
    if (side.size === 1) lone = [...head, side, ...fixed];
    else boxes.push([...head, side, ...fixed]);
  });
  closeLine();
  return boxes;
}

/** How many rows `joinedRows` would visit. */
export function countRows(tree: Tree): number {
  const count = (level: Tree, depth: number): number =>
    depth === 0
      ? 1
      : level.reduce((rows, { low, high, rest }) => rows + Number(high - low + 1n) * count(rest, depth - 1), 0);
  return count(tree, depthOf(tree) - fixedTail(tree).length - 1);
}

/** Visits, in text order, each combination of the first `depth` dimensions with the values of the next. */
function eachRow(tree: Tree, depth: number, head: Box, sides: Sides, visit: (head: Box, row: Tree) => void): void {
  if (head.length === depth) {
    const row: Span[] = [];
    for (const { low, high } of tree) append(row, low, high, END);
    visit(head, row);
    return;
  }
  const branches: { side: Side; rest: Tree }[] = [];
  for (const { low, high, rest } of tree) {
    for (let ordinal = low; ordinal <= high; ordinal++) branches.push({ side: sides.single(ordinal), rest });
  }
  branches.sort((a, b) => ascending(a.side.first, b.side.first));
  for (const { side, rest } of branches) eachRow(rest, depth, [...head, side], sides, visit);
}

function depthOf(tree: Tree): number {
  return tree[0] ? 1 + depthOf(tree[0].rest) : 0;
}

/** The values of the last dimensions, as far as they are the same in every point: the 0 of "-ib0". */
function fixedTail(tree: Tree): bigint[] {
  let tail: bigint[] = [];
  for (let level = [tree]; level[0]?.[0]; ) {
    const { low } = level[0][0];
    const spans = level.flat();
    tail = spans.every((span) => span.low === low && span.high === low) ? [...tail, low] : [];
    level = [...new Set(spans.map((span) => span.rest))];
  }
  return tail;
}

function firstAsText(values: Tree): bigint {
  const starts = segmentsOf(values).map(({ first, width }) => padded(first, width));
  return ordinalOf(starts.sort()[0] ?? "");
}
