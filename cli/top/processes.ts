import type { wire } from "../../proto/messages.ts";
import { formatSize } from "../output/units.ts";
import { type Column, drawList, nodeWidth, withLast } from "./list.ts";
import type { Body, Choices, Size } from "./state.ts";
import { sized, toneOf } from "./text.ts";

export interface NodeProcess {
  node: string;
  row: wire.ProcessRow.$Properties;
  cpu: number;
  rss: number;
  /** Percent of the node's memory. */
  memory: number;
}

type Sampled = { node: string; sample?: wire.Sample };

/** The processes of all the nodes, the heaviest first. */
export function rankProcesses(nodes: readonly Sampled[], order: Choices["processOrder"]): NodeProcess[] {
  const all: NodeProcess[] = [];
  for (const { node, sample } of nodes) {
    for (const row of sample?.rows ?? []) {
      const rss = row.rss ?? 0;
      all.push({
        node,
        row,
        cpu: row.cpu ?? 0,
        rss,
        memory: (100 * rss) / (sample?.memoryTotal || Number.POSITIVE_INFINITY),
      });
    }
  }
  return all.sort(order === "cpu" ? (a, b) => b.cpu - a.cpu || b.rss - a.rss : (a, b) => b.rss - a.rss);
}

/** Such as `4:05`, `12h30m` or `41d`. */
export function formatSpan(seconds: number): string {
  const two = (count: number): string => String(Math.floor(count) % 60).padStart(2, "0");
  if (seconds < 3600) return `${Math.floor(seconds / 60)}:${two(seconds)}`;
  return seconds < 360_000 ? `${Math.floor(seconds / 3600)}h${two(seconds / 60)}m` : `${Math.floor(seconds / 86_400)}d`;
}

export function drawProcesses(nodes: readonly Sampled[], choices: Choices, limit: number, size: Size): Body {
  const columns: Column<NodeProcess>[] = [
    { title: "NODE", width: nodeWidth(nodes, size), left: true, tone: "name", cell: ({ node }) => node },
    { title: "PID", width: 7, cell: ({ row }) => String(row.pid) },
    { title: "USER", width: size.columns < 120 ? 8 : 14, left: true, cell: ({ row }) => row.user ?? "" },
    { title: "S", width: 1, cell: ({ row }) => row.state ?? "" },
    {
      title: "CPU%",
      width: 6,
      cell: ({ cpu }) => [[sized(cpu.toFixed(cpu < 1000 ? 1 : 0), 6, "right"), cpu > 0 ? toneOf(cpu) : "dim"]],
    },
    { title: "MEM%", width: 4, cell: ({ memory }) => memory.toFixed(memory < 99 ? 1 : 0) },
    { title: "RSS", width: 5, cell: ({ rss }) => formatSize(rss) },
    { title: "TIME", width: 6, cell: ({ row }) => formatSpan(row.cpuSeconds ?? 0) },
  ];
  const list = {
    title: `processes by ${choices.processOrder === "cpu" ? "CPU" : "memory"}`,
    columns: withLast(columns, size, () => ({ title: "COMMAND", cell: ({ row }) => row.command ?? "" })),
    rows: rankProcesses(nodes, choices.processOrder).slice(0, limit),
    nodeOf: ({ node }: NodeProcess) => node,
    empty: choices.filters.processes ? "No process matches the filter." : "No processes have been reported.",
  };
  return drawList(list, choices.cursor, size);
}
