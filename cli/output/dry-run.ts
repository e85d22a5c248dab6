import type { Way } from "../../client/route/way.ts";
import { quoteIfNeeded } from "../../proto/quoting.ts";
import { printable, toJson } from "./printable.ts";
import { titleOf } from "./summary.ts";
import { print } from "./writer.ts";

/** Prints the nodes, the way to each, and the command. */
export function printDryRun(
  ways: ({ node: string } & Way)[],
  command: string | readonly string[],
  json: boolean,
): Promise<void> {
  if (json) return print("stdout", ways.map((way) => `${toJson({ ...way, command })}\n`).join(""));
  const nodesByWay = new Map<string, string[]>();
  for (const { node, transport, detail } of ways) {
    // Addresses that differ only in the node's own name fold into one line.
    const way = `${transport ?? "no way"}: ${ways.length > 1 ? detail.replace(`@${node}:`, "@%h:") : detail}`;
    const nodes = nodesByWay.get(way) ?? [];
    nodesByWay.set(way, nodes);
    nodes.push(node);
  }
  const lines = [...nodesByWay].map(([way, nodes]) => `${titleOf(nodes)}: ${way}`);
  lines.push(
    typeof command === "string" ? `shell line: ${command}` : `arguments: ${command.map(quoteIfNeeded).join(" ")}`,
  );
  return print("stdout", lines.map((line) => `${printable(line)}\n`).join(""));
}
