// A bound on the work of reading a node set, for a server that reads its users' text. It counts steps and not time, so
// the same text gets the same verdict on a busy machine. Evaluation never waits, so one meter serves every caller.
import { NodeSetError } from "./error.ts";

const FREE_STEPS = 50_000;
// Honest text takes a few steps for each character, and each wildcard a few for each name.
const STEPS_PER_ITEM = 50;
const MAX_STEPS = 3_000_000;

let spent = 0;
let allowed = Number.POSITIVE_INFINITY;

/** Lets `work` take steps only in proportion to what it reads. */
export function withBoundedEffort<Result>(work: () => Result): Result {
  const before = { spent, allowed };
  [spent, allowed] = [0, FREE_STEPS];
  try {
    return work();
  } finally {
    ({ spent, allowed } = before);
  }
}

/** Characters of text, or names that wildcards choose from, were read. */
export function earn(items: number): void {
  if (allowed < MAX_STEPS) allowed = Math.min(MAX_STEPS, allowed + items * STEPS_PER_ITEM);
}

export function spend(steps: number): void {
  if (allowed > MAX_STEPS) return;
  spent += steps;
  if (spent <= allowed) return;
  throw new NodeSetError("the node set takes too much work to evaluate: use fewer operators, steps and wildcards");
}
