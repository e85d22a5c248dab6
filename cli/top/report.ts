// The rows of one report, as a table or as JSON.
import type { NodeResult } from "../../client/events.ts";
import type { Inventory } from "../../client/top/inventory.ts";
import { wire } from "../../proto/messages.ts";
import { type Column, printRows } from "../output/table.ts";
import { formatSize } from "../output/units.ts";
import { formatSpan, rankProcesses } from "./processes.ts";

export interface Reported {
  node: string;
  sample?: wire.Sample;
  result?: NodeResult;
}

const SIZES = {
  memoryTotal: "MEMORY",
  memoryAvailable: "AVAIL",
  memoryActive: "ACTIVE",
  memoryInactive: "INACT",
  memoryCache: "CACHE",
  memoryFree: "FREE",
  swapUsed: "SWAP",
};
const FIGURES = [
  "load1",
  "load5",
  "load15",
  "cpus",
  "processes",
  "uptimeSeconds",
  "memoryTotal",
  "memoryAvailable",
  "memoryActive",
  "memoryInactive",
  "memoryCache",
  "memoryFree",
  "swapTotal",
  "swapUsed",
] as const;

const tenths = (value: number): number => Math.round(value * 10) / 10;

export function printProcesses(
  nodes: Reported[],
  perNode: number,
  limit: number | undefined,
  json: boolean,
): Promise<void> {
  const taken = new Map<string, number>();
  const time = new Date().toISOString();
  const rows = rankProcesses(nodes, "cpu")
    .filter(({ node }) => (taken.set(node, (taken.get(node) ?? 0) + 1).get(node) ?? 0) <= perNode)
    .slice(0, limit)
    .map(({ node, row, cpu, rss, memory }) => {
      const { pid, user, command, name, state, threads, cpuSeconds } = new wire.ProcessRow(row);
      return {
        node,
        pid,
        user,
        cpu: tenths(cpu),
        rss,
        command,
        name,
        state,
        threads,
        cpuSeconds,
        memoryPercent: tenths(memory),
        time,
      };
    });
  const columns: Column<(typeof rows)[number]>[] = [
    { title: "NODE", cell: (row) => row.node },
    { title: "PID", cell: (row) => row.pid, align: "right" },
    { title: "USER", cell: (row) => row.user },
    { title: "S", cell: (row) => row.state },
    { title: "CPU%", cell: (row) => row.cpu.toFixed(1), align: "right" },
    { title: "MEM%", cell: (row) => row.memoryPercent.toFixed(1), align: "right" },
    { title: "RSS", cell: (row) => formatSize(row.rss), align: "right" },
    { title: "TIME", cell: (row) => formatSpan(row.cpuSeconds), align: "right" },
    { title: "COMMAND", cell: (row) => row.command },
  ];
  return printRows(columns, rows, json);
}

export function printLoad(nodes: Reported[], inventory: Inventory, json: boolean): Promise<void> {
  const time = new Date().toISOString();
  const rows = nodes.map(({ node, sample, result }): Record<string, string | number | string[] | null> => {
    const info = inventory.get(node.toLowerCase());
    return {
      node,
      state: sample ? (info?.drained ? "drained" : "up") : "down",
      groups: info?.groups ?? [],
      score: info?.score || null,
      cpu: sample ? tenths(sample.cpu) : null,
      ...Object.fromEntries(FIGURES.map((key) => [key, sample?.[key] ?? null])),
      error: sample ? null : (result?.error ?? null),
      time,
    };
  });
  const figure = (key: string, title: string, format: (value: number) => string): Column<(typeof rows)[number]> => ({
    title,
    cell: ({ [key]: value }) => (typeof value === "number" ? format(value) : null),
    align: "right",
  });
  const columns: Column<(typeof rows)[number]>[] = [
    { title: "NODE", cell: (row) => String(row.node) },
    { title: "STATE", cell: (row) => String(row.state) },
    ...["load1", "load5", "load15"].map((key) => figure(key, key.toUpperCase(), (load) => load.toFixed(2))),
    figure("cpus", "CORES", String),
    figure("cpu", "CPU%", (cpu) => cpu.toFixed(1)),
    figure("processes", "PROCS", String),
    ...Object.entries(SIZES).map(([key, title]) => figure(key, title, formatSize)),
  ];
  return printRows(columns, rows, json);
}
