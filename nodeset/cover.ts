import { type Box, Sides, soleDifference } from "./box.ts";
import { countRows, joinedRows } from "./rows.ts";
import { append, ascending, END, equal, type Span, type Tree } from "./tree.ts";

/** Rows cost time and memory each. Past this many, the cover starts from the tree's own ranges and may differ. */
const MAX_ROWS = 100_000;

/**
 * Disjoint boxes that make up the tree, in node-set order: for each, the values of each dimension.
 *
 * A set has many covers, and the one chosen fixes the folded text and the order of the nodes, so this arrives at
 * ClusterShell's: from single points, sort and join neighbours until none join, then join at any distance likewise.
 */
export function boxesOf(tree: Tree): Tree[][] {
  const whole = asBox(tree);
  if (whole) return [whole];
  const sides = new Sides();
  let boxes = countRows(tree) > MAX_ROWS ? groupedSpans(tree, sides) : joinedRows(tree, sides);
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

/** A cover made without listing any range: the spans that are followed by the same box make one side. */
function groupedSpans(tree: Tree, sides: Sides): Box[] {
  if (tree === END) return [[]];
  const groups = new Map<string, { tail: Box; spans: Span[] }>();
  for (const { low, high, rest } of tree) {
    for (const tail of groupedSpans(rest, sides)) {
      const key = tail.map((side) => side.id).join();
      const group = groups.get(key) ?? { tail, spans: [] };
      groups.set(key, group);
      append(group.spans, low, high, END);
    }
  }
  return [...groups.values()].map(({ tail, spans }) => [sides.of(spans), ...tail]);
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

function joinNeighbours(boxes: readonly Box[], sides: Sides): Box[] {
  const joined: Box[] = [];
  for (let place = 0, box = boxes[0]; box; box = boxes[place]) {
    place++;
    while (soleDifference(box, boxes[place]) >= 0) {
      const from = place;
      const dimension = soleDifference(box, boxes[place]);
      while (soleDifference(box, boxes[place]) === dimension) place++;
      box = sides.join(box, boxes.slice(from, place), dimension);
    }
    joined.push(box);
  }
  return joined;
}

/** Names a line: the boxes that are equal to this one outside dimension `open`. */
function lineKey(box: Box, open: number): string {
  return box.map((side, dimension) => (dimension === open ? -1 : side.id)).join();
}

/** Each box in turn takes in the later ones that fit it, in order. An index of lines stands in for a scan of pairs. */
function joinDistant(boxes: readonly Box[], sides: Sides): Box[] {
  const lines = new Map<string, number[]>();
  const sideSizes = (boxes[0] ?? []).map((_, dimension) => new Set(boxes.map((box) => box[dimension]?.size)));
  boxes.forEach((box, place) => {
    for (let open = 0; open < box.length; open++) {
      const key = lineKey(box, open);
      const line = lines.get(key);
      if (line) line.push(place);
      else lines.set(key, [place]);
    }
  });
  const waiting: (Box | undefined)[] = [...boxes];
  const lineOf = (box: Box, open: number): number[] => lines.get(lineKey(box, open)) ?? [];
  const nextFit = (box: Box, after: number): number =>
    Math.min(...box.map((_, open) => lineOf(box, open).find((at) => at > after && waiting[at]) ?? boxes.length));
  const joined: Box[] = [];
  for (let place = 0; place < boxes.length; place++) {
    let box = waiting[place];
    if (!box) continue;
    for (let at = nextFit(box, place); at < boxes.length; at = nextFit(box, at)) {
      const dimension = soleDifference(box, waiting[at]);
      const others: Box[] = [];
      let size = box[dimension]?.size ?? 0;
      for (const later of lineOf(box, dimension)) {
        const other = waiting[later];
        if (later < at || !other) continue;
        others.push(other);
        waiting[later] = undefined;
        at = later;
        size += other[dimension]?.size ?? 0;
        // Only a box with a side this long could now fit in another dimension.
        if (sideSizes[dimension]?.has(size)) break;
      }
      box = sides.join(box, others, dimension);
    }
    joined.push(box);
  }
  return joined;
}
