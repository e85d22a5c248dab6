import type { NodeStatus } from "../../client/top/monitor.ts";
import type { wire } from "../../proto/messages.ts";
import { formatSize } from "../output/units.ts";
import { type Column, drawList, nodeWidth, withLast } from "./list.ts";
import type { Body, Choices, LoadOrder, Readings, Size } from "./state.ts";
import { bar, type Line, sized, sparkline } from "./text.ts";

type Figure = (sample: wire.Sample) => number;

const ORDERS: Record<LoadOrder, { title: string; figure: Figure }> = {
  name: { title: "name", figure: () => 0 },
  load: { title: "load average", figure: (sample) => sample.load1 },
  active: { title: "active memory", figure: (sample) => sample.memoryActive },
  inactive: { title: "inactive memory", figure: (sample) => sample.memoryInactive },
  cache: { title: "file cache", figure: (sample) => sample.memoryCache },
  free: { title: "free memory", figure: (sample) => sample.memoryFree },
  swap: { title: "swap used", figure: (sample) => sample.swapUsed },
};

export function memoryPercent({
  memoryTotal,
  memoryAvailable,
}: Pick<wire.Sample, "memoryTotal" | "memoryAvailable">): number {
  return memoryTotal > 0 ? 100 * (1 - memoryAvailable / memoryTotal) : 0;
}

/** What stands in place of the numbers of a node that has none. */
export function absence(status: NodeStatus): Line | undefined {
  if (status.state === "up") return undefined;
  return [
    [` ${status.state}`, status.state === "waiting" ? "dim" : "alarm"],
    [`  ${status.reason}`, "dim"],
  ];
}

function column(title: string, width: number, cell: (sample: wire.Sample) => string | Line): Column<NodeStatus> {
  return { title, width, cell: ({ sample }) => (sample ? cell(sample) : "") };
}

export function drawLoad(nodes: NodeStatus[], choices: Choices, { inventory, limit }: Readings, size: Size): Body {
  const { title, figure } = ORDERS[choices.loadOrder];
  const rank = ({ sample }: NodeStatus): number => (sample ? figure(sample) : -1);
  const rows = choices.loadOrder === "name" ? nodes : nodes.toSorted((a, b) => rank(b) - rank(a));
  const width = nodeWidth(nodes, size);
  const barWidth = Math.max(0, Math.min(20, Math.floor((size.columns - width - 66) / 4)));
  const wide = size.columns - width >= 110;
  const load = (name: string, of: Figure): Column<NodeStatus> =>
    column(name, 6, (sample) => of(sample).toFixed(of(sample) < 1000 ? 2 : 0));
  const bytes = (name: string, of: Figure): Column<NodeStatus> => column(name, 5, (sample) => formatSize(of(sample)));
  const gauge = (name: string, of: Figure, length: number): Column<NodeStatus> =>
    column(name, length + 4, (sample) => [...bar(of(sample), length), sized(of(sample).toFixed(0), 4, "right")]);
  const columns: Column<NodeStatus>[] = [
    { title: "NODE", width, left: true, tone: "name", cell: ({ node }) => node },
    { title: "", width: 1, tone: "warm", cell: ({ node }) => (inventory.get(node.toLowerCase())?.drained ? "D" : "") },
    load("LOAD1", (sample) => sample.load1),
    ...(wide ? [load("LOAD5", (sample) => sample.load5), load("LOAD15", (sample) => sample.load15)] : []),
    ...(wide
      ? [column("CORES", 5, (sample) => String(sample.cpus)), column("PROCS", 5, (sample) => String(sample.processes))]
      : []),
    gauge("CPU%", (sample) => sample.cpu, wide ? barWidth : Math.min(6, barWidth * 3)),
    gauge("MEM%", memoryPercent, wide ? barWidth : 0),
    bytes("ACT", ORDERS.active.figure),
    bytes("INACT", ORDERS.inactive.figure),
    bytes("CACHE", ORDERS.cache.figure),
    bytes("FREE", ORDERS.free.figure),
    bytes("SWAP", ORDERS.swap.figure),
  ];
  const list = {
    title: `nodes by ${title}`,
    columns: withLast(columns, size, (room) => ({
      title: "CPU LATELY",
      cell: ({ history }) => sparkline(history.slice(-room), Math.min(room, history.length)),
    })),
    rows: rows.slice(0, limit),
    nodeOf: ({ node }: NodeStatus) => node,
    instead: absence,
    empty: "No node matches the filter.",
  };
  return drawList(list, choices.cursor, size);
}
