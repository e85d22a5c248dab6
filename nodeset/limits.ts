import { NodeSetError } from "./error.ts";

/** Far above any cluster, and low enough that a caller can list every name. */
export const MAX_NODES = 10_000_000;
/** Steps and digits after a bracket give values that are held one by one. */
export const MAX_SCATTERED = 1_000_000;
/** Characters in a name. Each run of digits costs a level of recursion. */
export const MAX_NAME_LENGTH = 1024;
export const MAX_GROUP_DEPTH = 100;
/** Groups or wildcards that the ranges of one term may stand for; each is looked up on its own. */
export const MAX_LOOKUPS = 100_000;

/** Says that `count` of `things` is past `limit`. */
export function overLimit(count: number | bigint, things: string, limit: number): string {
  return `${withCommas(count)} ${things} are more than the limit of ${withCommas(limit)}`;
}

export function checkSize(size: number): void {
  if (size > MAX_NODES) throw new NodeSetError(`node set too large: ${overLimit(size, "nodes", MAX_NODES)}`);
}

function withCommas(count: number | bigint): string {
  return count.toLocaleString("en-US");
}
