// The part of nodeset/ that is promised.
import { NodeSet as FullNodeSet } from "../../nodeset/index.ts";

/** An immutable set of node names, held as ranges. It iterates in the order of its folded text. */
export interface NodeSet extends Iterable<string> {
  /** How many nodes. */
  readonly size: number;
  /** Whether this node is in it. */
  has(name: string): boolean;
  /** The nodes in either. */
  union(other: NodeSet): NodeSet;
  /** The nodes that are not in `other`. */
  difference(other: NodeSet): NodeSet;
  /** The nodes in both. */
  intersection(other: NodeSet): NodeSet;
  /** The nodes in exactly one. */
  xor(other: NodeSet): NodeSet;
  /** The nodes at these places, as for an array. */
  slice(start?: number, end?: number): NodeSet;
  /** At most `count` parts, in order, whose sizes differ by one at most. */
  split(count: number): NodeSet[];
  /** The folded text, such as `n[1-3]`, which `parse` reads back. */
  toString(): string;
  /** The folded text. */
  toJSON(): string;
}

/** Makes node sets. For groups and wildcards, see `Cluster.resolve`. */
export const NodeSet: {
  /** Reads an expression such as `oss[1-16]!oss7`. Throws a `NodeSetError` that points at any fault. */
  parse(text: string): NodeSet;
  /** The set of exactly these names. */
  of(names: Iterable<string>): NodeSet;
} = FullNodeSet;
