// What clush says on standard error about nodes that failed.
import { groupBy } from "../../client/copy/path.ts";
import type { NodeResult } from "../../client/events.ts";
import { fold } from "../../nodeset/index.ts";
import { printable } from "../output/printable.ts";
import { exitStatusOf, titleOf } from "../output/summary.ts";

export interface Manner {
  verbosity: number;
  maxrc: boolean;
}

const namesOf = (results: readonly NodeResult[]): string[] => results.map(({ node }) => node);
const statusOf = (result: NodeResult): number => (result.status === "timeout" ? 255 : exitStatusOf([result]));

export function exitStatusFor(results: readonly NodeResult[], { maxrc }: Manner): number {
  return maxrc ? results.reduce((largest, result) => Math.max(largest, statusOf(result)), 0) : 0;
}

/** Stands where ssh's own complaint would. */
export function causeOf({ node, status, error }: NodeResult): string {
  if (status === "lost") return `${node}: lost, the command may have run${error ? `: ${printable(error)}` : ""}\n`;
  return error ? `${node}: ${printable(error)}\n` : "";
}

export function exitsOf(results: readonly NodeResult[], { verbosity, maxrc }: Manner): string {
  if (maxrc && verbosity === 0) return "";
  const failed = results.filter(({ status }) => status !== "ok" && status !== "timeout" && status !== "skipped");
  const title = verbosity > 0 ? titleOf : fold;
  return [...groupBy(failed, (result) => String(statusOf(result)))]
    .sort(([a], [b]) => Number(a) - Number(b))
    .map(([code, group]) => `clush: ${title(namesOf(group))}: exited with exit code ${code}\n`)
    .join("");
}

export function unfinishedOf(results: readonly NodeResult[]): string {
  const line = (status: string, text: string): string => {
    const nodes = namesOf(results.filter((result) => result.status === status));
    return nodes.length > 0 ? `clush: ${fold(nodes)}: ${text}\n` : "";
  };
  return line("timeout", "command timeout") + line("skipped", "skipped");
}
