import { NodeSetError } from "./error.ts";
import { type EvaluateOptions, Evaluator, type FilterOf } from "./evaluate.ts";
import { type Block, blocksOf, contiguousParts, type FoldOptions, foldedText, namesOf } from "./layout.ts";
import { checkSize } from "./limits.ts";
import { ordinalOf } from "./ordinal.ts";
import { splitName } from "./pattern.ts";
import { lowerCased, type Operator, operate, type Table, TableBuilder, tableOf, tableSize } from "./table.ts";
import { END, NOTHING, restAt } from "./tree.ts";

export type Filter = FilterOf<NodeSet>;

export interface ParseOptions extends EvaluateOptions {
  readonly onFilter?: (filter: Filter) => void;
}

/** An immutable set of node names, held as ranges. Operations take their letter-case rule from the left operand. */
export class NodeSet implements Iterable<string> {
  readonly size: number;
  private readonly table: Table;
  private readonly ignoreCase: boolean;
  #blocks: Block[] | undefined;
  #lookup: Table | undefined;

  private constructor(table: Table, ignoreCase: boolean) {
    this.table = table;
    this.ignoreCase = ignoreCase;
    this.size = tableSize(table);
    checkSize(this.size);
  }

  /** Reads an expression such as `oss[1-16],@mds!mds2`. Throws a `NodeSetError` that points at any fault. */
  static parse(text: string, options: ParseOptions = {}): NodeSet {
    const { ignoreCase = false, onFilter } = options;
    // A run of exclusions shares one left side, and with it the index that `has` builds.
    let from: NodeSet | undefined;
    const report = (filter: FilterOf<Table>): void => {
      if (from?.table !== filter.from) from = new NodeSet(filter.from, ignoreCase);
      onFilter?.({ ...filter, nodes: new NodeSet(filter.nodes, ignoreCase), from });
    };
    return new NodeSet(new Evaluator(options, false, onFilter && report).evaluate(text), ignoreCase);
  }

  /** The set of exactly these names: no character in them has a special meaning. */
  static of(names: Iterable<string>, { ignoreCase = false }: { readonly ignoreCase?: boolean } = {}): NodeSet {
    return new NodeSet(tableOf(names, ignoreCase), ignoreCase);
  }

  /** The union of many sets, in far less time than `union` takes for them one by one. */
  static unionOf(sets: Iterable<NodeSet>, { ignoreCase = false }: { readonly ignoreCase?: boolean } = {}): NodeSet {
    const builder = new TableBuilder(ignoreCase);
    for (const set of sets) builder.addTable(set.table);
    return new NodeSet(builder.build(), ignoreCase);
  }

  has(name: string): boolean {
    this.#lookup ??= this.ignoreCase ? lowerCased(this.table) : this.table;
    const { pattern, numbers } = splitName(this.ignoreCase ? name.toLowerCase() : name);
    const tree = this.#lookup.get(pattern) ?? NOTHING;
    return numbers.reduce((level, digits) => restAt(level, ordinalOf(digits)), tree) === END;
  }

  union(other: NodeSet): NodeSet {
    return this.apply(",", other);
  }

  difference(other: NodeSet): NodeSet {
    return this.apply("!", other);
  }

  intersection(other: NodeSet): NodeSet {
    return this.apply("&", other);
  }

  xor(other: NodeSet): NodeSet {
    return this.apply("^", other);
  }

  /** The nodes at these places in node-set order. Negative places count from the end, as for an array. */
  slice(start?: number, end?: number): NodeSet {
    return NodeSet.of([...this].slice(start, end), { ignoreCase: this.ignoreCase });
  }

  /** Cuts the set, in order, into at most `count` parts whose sizes differ by one at most, larger ones first. */
  split(count: number): NodeSet[] {
    if (!Number.isInteger(count) || count < 1) throw new NodeSetError(`cannot split a node set into ${count} parts`);
    const names = [...this];
    const start = (part: number): number => part * Math.floor(this.size / count) + Math.min(part, this.size % count);
    return Array.from({ length: Math.min(count, this.size) }, (_, part) =>
      NodeSet.of(names.slice(start(part), start(part + 1)), { ignoreCase: this.ignoreCase }),
    );
  }

  /** Cuts the set into parts that have one unbroken range in each dimension. */
  contiguous(): NodeSet[] {
    return this.blocks()
      .flatMap(contiguousParts)
      .map((table) => new NodeSet(table, this.ignoreCase));
  }

  /** The names in node-set order, which is the order of the folded text. */
  [Symbol.iterator](): IterableIterator<string> {
    return namesOf(this.blocks());
  }

  /** The folded text, which `parse` reads back. The empty set gives "". */
  toString(options: FoldOptions = {}): string {
    return foldedText(this.blocks(), options);
  }

  toJSON(): string {
    return this.toString();
  }

  private blocks(): Block[] {
    this.#blocks ??= blocksOf(this.table);
    return this.#blocks;
  }

  private apply(operator: Operator, other: NodeSet): NodeSet {
    const { ignoreCase } = this;
    // A set that tells case apart may hold one of our nodes in two spellings.
    const right = ignoreCase && !other.ignoreCase ? NodeSet.unionOf([other], { ignoreCase }) : other;
    return new NodeSet(operate(this.table, operator, right.table, ignoreCase), ignoreCase);
  }
}

/** Folds literal names: `n1`, `n2` and `n3` give `n[1-3]`. */
export function fold(names: Iterable<string>, options?: FoldOptions): string {
  return NodeSet.of(names).toString(options);
}
