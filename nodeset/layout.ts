import { readList } from "./brackets.ts";
import { boxesOf } from "./cover.ts";
import { NodeSetError } from "./error.ts";
import { padded, segmentsOf } from "./ordinal.ts";
import { escapeLiteral, literalsOf, SLOT } from "./pattern.ts";
import { rangeItems } from "./range-text.ts";
import type { Table } from "./table.ts";
import { ascending, product, sizeOf, type Tree } from "./tree.ts";

/** One term of a folded set: `literals` with the values of `dimensions` between them. */
export interface Block {
  readonly literals: readonly string[];
  readonly dimensions: readonly Tree[];
}

export interface FoldOptions {
  /** Write this many evenly spaced numbers, or more, with a step: 3 gives `n[1-5/2]`. Default: no steps. */
  readonly autostep?: number;
  /** Fold only these dimensions: 1 is the first, -1 the last. Default: all. */
  readonly axis?: readonly number[];
}

/** The table's terms, in node-set order. */
export function blocksOf(table: Table): Block[] {
  return [...table]
    .sort(([a], [b]) => ascending(a, b))
    .flatMap(([pattern, tree]) => {
      const literals = literalsOf(pattern);
      return boxesOf(tree).map((dimensions) => ({ literals, dimensions }));
    });
}

export function* namesOf(blocks: readonly Block[]): Generator<string, void> {
  for (const block of blocks) {
    if (block.dimensions.length === 0) yield block.literals.join("");
    else yield* namesFrom(block, 0, block.literals[0] ?? "");
  }
}

function* namesFrom(block: Block, dimension: number, head: string): Generator<string, void> {
  const literal = block.literals[dimension + 1] ?? "";
  const isLast = dimension + 1 === block.dimensions.length;
  for (const digits of valuesOf(block.dimensions[dimension] ?? [])) {
    if (isLast) yield head + digits + literal;
    else yield* namesFrom(block, dimension + 1, head + digits + literal);
  }
}

function* valuesOf(values: Tree): Generator<string, void> {
  for (const { width, first, last } of segmentsOf(values)) {
    for (let value = first; value <= last; value++) yield padded(value, width);
  }
}

export function contiguousParts({ literals, dimensions }: Block): Table[] {
  let parts: Tree[][] = [[]];
  for (const values of dimensions) {
    const ranges = rangeItems(values, Number.POSITIVE_INFINITY).map((item) =>
      readList(item, (_, problem) => new NodeSetError(problem)),
    );
    parts = parts.flatMap((part) => ranges.map((range) => [...part, range]));
  }
  const pattern = literals.map(escapeLiteral).join(SLOT);
  return parts.map((part) => new Map([[pattern, product(part)]]));
}

export function foldedText(blocks: readonly Block[], options: FoldOptions): string {
  return blocks.map((block) => blockText(block, options)).join(",");
}

function blockText({ literals, dimensions }: Block, { autostep, axis }: FoldOptions): string {
  let terms = [literals[0] ?? ""];
  dimensions.forEach((values, index) => {
    const folds = !axis || axis.includes(index + 1) || axis.includes(index - dimensions.length);
    const choices =
      folds && sizeOf(values) > 1
        ? [`[${rangeItems(values, autostep ?? Number.POSITIVE_INFINITY).join(",")}]`]
        : [...valuesOf(values)];
    const heads = terms;
    terms = [];
    for (const choice of choices) for (const head of heads) terms.push(head + choice + literals[index + 1]);
  });
  return terms.join(",");
}
