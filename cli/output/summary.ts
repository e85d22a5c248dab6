import type { NodeResult } from "../../client/events.ts";
import { fold } from "../../nodeset/index.ts";
import { signalNumber } from "../../proto/signals.ts";
import { printable } from "./printable.ts";

function ownStatus({ status, exitCode, signal }: NodeResult): number {
  switch (status) {
    case "ok":
      return 0;
    case "failed":
      return signal ? 128 + signalNumber(signal) : exitCode || 1;
    case "timeout":
      return 124;
    // The least that is not success, so that the failure which stopped the run decides.
    case "skipped":
      return 1;
    case "unreachable":
    case "lost":
    case "denied":
      return 255;
  }
}

/** The largest status over the nodes. It is 0 only if every node is `ok`. */
export function exitStatusOf(results: readonly NodeResult[]): number {
  // A process keeps only 8 bits of its status, so 256 would read as success.
  return results.reduce((largest, result) => Math.max(largest, Math.min(ownStatus(result) >>> 0, 255)), 0);
}

function causeOf({ status, exitCode, signal, error }: NodeResult): string {
  const detail = error ? `: ${printable(error)}` : "";
  if (status === "timeout") return `timed out${detail}`;
  if (status === "lost") return `lost, the command may have run${detail}`;
  if (status !== "failed") return `${status}${detail}`;
  if (signal) return `killed by ${printable(signal)}${detail}`;
  return exitCode === null ? `failed${detail}` : `exited with exit code ${exitCode}${detail}`;
}

/** `n1`, or `n[1-3] (3)`. */
export function titleOf(nodes: readonly string[]): string {
  return nodes.length > 1 ? `${fold(nodes)} (${nodes.length})` : nodes.join();
}

/** The closing lines for standard error, each with its newline: one per cause, the gravest last. Empty if all is ok. */
export function summarise(results: readonly NodeResult[]): string {
  const failures = results.filter(({ status }) => status !== "ok");
  const nodesByCause = new Map<string, string[]>();
  for (const result of failures.sort((a, b) => ownStatus(a) - ownStatus(b) || a.rank - b.rank)) {
    const cause = causeOf(result);
    const nodes = nodesByCause.get(cause) ?? [];
    nodesByCause.set(cause, nodes);
    nodes.push(result.node);
  }
  return [...nodesByCause].map(([cause, nodes]) => `ctl: ${titleOf(nodes)}: ${cause}\n`).join("");
}
