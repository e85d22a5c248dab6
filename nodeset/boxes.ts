import { digitsOf, firstOfWidth, padded, segmentsOf } from "./ordinal.ts";
import { append, ascending, combine, DIFFERENCE, END, equal, type Span, sizeOf, type Tree, unionAll } from "./tree.ts";

/*
 * Covers a tree with boxes such as r[1-2]n[1-8]. A set has many covers, and the one chosen fixes the folded text and
 * the order of the nodes, so this arrives at ClusterShell's: starting from single points, sort and join neighbours
 * until none join, then join boxes at any distance until none join.
 */

/** The values of one dimension of a box. Equal sides are one object. */
interface Side {
  readonly id: number;
  readonly values: Tree;
  readonly size: number;
  readonly first: string;
  readonly last: string;
}

type Box = readonly Side[];

/** Disjoint boxes that make up the tree, in node-set order: for each, the values of each dimension. */
export function boxesOf(tree: Tree): Tree[][] {
  const whole = asBox(tree);
  if (whole) return [whole];
  const sides = new Sides();
  let boxes = joinNeighbours(rowsOf(tree, sides), sides);
  for (const pass of [joinNeighbours, joinDistant]) {
    for (let before = Number.POSITIVE_INFINITY; boxes.length < before; ) {
      before = boxes.length;
      boxes = pass(sorted(boxes), sides);
    }
  }
  return boxes.map((box) => box.map((side) => side.values));
}

function asBox(tree: Tree): Tree[] | undefined {
  const box: Tree[] = [];
  for (let level = tree; level[0]; level = level[0].rest) {
    const { rest } = level[0];
    if (!level.every((span) => equal(span.rest, rest))) return undefined;
    box.push(rest === END ? level : level.map(({ low, high }) => ({ low, high, rest: END })));
  }
  return box;
}

class Sides {
  private readonly known = new Map<string, Side>();

  of(values: Tree): Side {
    let key = "";
    for (const { low, high } of values) key += `${low}-${high},`;
    let side = this.known.get(key);
    if (!side) {
      const first = digitsOf(values[0]?.low ?? 0n);
      const last = digitsOf(values.at(-1)?.high ?? 0n);
      side = { id: this.known.size, values, size: sizeOf(values), first, last };
      this.known.set(key, side);
    }
    return side;
  }

  single(ordinal: bigint): Side {
    return this.of([{ low: ordinal, high: ordinal, rest: END }]);
  }

  join(a: Side, b: Side): Side {
    return this.of(unionAll([a.values, b.values]));
  }
}

/**
 * The tree's points, sorted as text, with each row of the last varying dimension already joined. A row gives up its
 * first point where the row before it is short enough to leave a lone point that might claim it.
 */
function rowsOf(tree: Tree, sides: Sides): Box[] {
  const fixed = fixedTail(tree).map((ordinal) => sides.single(ordinal));
  const depth = depthOf(tree) - fixed.length;
  const rows: Box[] = [];
  let previousSize = Number.POSITIVE_INFINITY;
  const visit = (level: Tree, head: Box): void => {
    if (head.length + 1 < depth) {
      const branches: { side: Side; rest: Tree }[] = [];
      for (const { low, high, rest } of level) {
        for (let ordinal = low; ordinal <= high; ordinal++) branches.push({ side: sides.single(ordinal), rest });
      }
      branches.sort((a, b) => ascending(a.side.first, b.side.first));
      for (const { side, rest } of branches) visit(rest, [...head, side]);
      return;
    }
    const values: Span[] = [];
    for (const { low, high } of level) append(values, low, high, END);
    const row = sides.of(values);
    if (row.size > 1 && previousSize <= 2) {
      const first = sides.single(firstAsText(values));
      rows.push([...head, first, ...fixed], [...head, sides.of(combine(values, first.values, DIFFERENCE)), ...fixed]);
    } else {
      rows.push([...head, row, ...fixed]);
    }
    previousSize = row.size;
  };
  visit(tree, []);
  return rows;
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
  const digits = starts.reduce((a, b) => (b < a ? b : a));
  return firstOfWidth(digits.length) + BigInt(digits);
}

/** Larger boxes first; then, dimension by dimension, longer sides first, and by their ends as text. */
function sorted(boxes: readonly Box[]): Box[] {
  const sized = boxes.map((box) => ({ box, size: box.reduce((size, side) => size * side.size, 1) }));
  return sized.sort((a, b) => b.size - a.size || compareSides(a.box, b.box)).map(({ box }) => box);
}

function compareSides(left: Box, right: Box): number {
  for (let dimension = 0; dimension < left.length; dimension++) {
    const a = left[dimension];
    const b = right[dimension];
    if (!a || !b || a === b) continue;
    const order = b.size - a.size || ascending(a.first, b.first) || ascending(a.last, b.last);
    if (order !== 0) return order;
  }
  return 0;
}

/** The one dimension in which two boxes differ, or -1 if there are more. */
function soleDifference(a: Box, b: Box): number {
  let found = -1;
  for (let dimension = 0; dimension < a.length; dimension++) {
    if (a[dimension] === b[dimension]) continue;
    if (found >= 0) return -1;
    found = dimension;
  }
  return found;
}

function join(box: Box, other: Box, dimension: number, sides: Sides): Box {
  return box.map((side, index) => (index === dimension ? sides.join(side, other[index] ?? side) : side));
}

function joinNeighbours(boxes: readonly Box[], sides: Sides): Box[] {
  const joined: Box[] = [];
  for (const box of boxes) {
    const previous = joined.at(-1);
    const dimension = previous ? soleDifference(previous, box) : -1;
    if (previous && dimension >= 0) joined[joined.length - 1] = join(previous, box, dimension, sides);
    else joined.push(box);
  }
  return joined;
}

/** Each box in turn takes in the later ones that fit it, in order. An index of them stands in for a scan. */
function joinDistant(boxes: readonly Box[], sides: Sides): Box[] {
  const keysOf = (box: Box): string[] =>
    box.map((_, open) => box.map((side, dimension) => (dimension === open ? "" : side.id)).join());
  const places = new Map<string, number[]>();
  boxes.forEach((box, place) => {
    for (const key of keysOf(box)) {
      const known = places.get(key);
      if (known) known.push(place);
      else places.set(key, [place]);
    }
  });
  const waiting: (Box | undefined)[] = [...boxes];
  const nextFit = (box: Box, after: number): number =>
    Math.min(...keysOf(box).map((key) => places.get(key)?.find((at) => at > after && waiting[at]) ?? boxes.length));
  const joined: Box[] = [];
  for (let place = 0; place < boxes.length; place++) {
    let box = waiting[place];
    if (!box) continue;
    for (let at = nextFit(box, place), other = waiting[at]; other; at = nextFit(box, at), other = waiting[at]) {
      box = join(box, other, soleDifference(box, other), sides);
      waiting[at] = undefined;
    }
    joined.push(box);
  }
  return joined;
}
