// The lines above the view: the nodes' states, and the sum of their CPU and memory.
import type { NodeStatus } from "../../client/top/monitor.ts";
import { fold } from "../../nodeset/index.ts";
import type { wire } from "../../proto/messages.ts";
import { formatSize } from "../output/units.ts";
import { absence, memoryPercent } from "./load.ts";
import { formatSpan } from "./processes.ts";
import type { Size } from "./state.ts";
import { bar, type Line, sized, sparkline } from "./text.ts";

// More would not fit on the line, and take time to fold.
const MAX_NAMED = 200;

export function drawStates(nodes: NodeStatus[]): Line {
  const up = nodes.filter(({ state }) => state === "up").length;
  const counts: Line = [` ${nodes.length} node${nodes.length === 1 ? "" : "s"}: `, [`${up} up`, "calm"]];
  const names: Line = [];
  for (const state of ["down", "stale", "denied", "waiting"] as const) {
    const those = nodes.filter((status) => status.state === state).map(({ node }) => node);
    if (those.length === 0) continue;
    counts.push(", ", [`${those.length} ${state}`, state === "waiting" ? "dim" : "alarm"]);
    if (state !== "waiting" && those.length <= MAX_NAMED) names.push([`   ${state}: ${fold(those)}`, "dim"]);
  }
  return [...counts, ...names];
}

export function drawIdentity(status: NodeStatus, info: wire.NodeInfo | undefined): Line {
  const { sample } = status;
  const facts = [
    sample && `up ${formatSpan(sample.uptimeSeconds)}`,
    sample && `${sample.processes} processes`,
    info?.drained && "drained",
    info?.groups.map((group) => `@${group}`).join(" "),
    info?.facts?.os,
    info?.facts?.kernel,
  ];
  return absence(status) ?? [` ${facts.filter(Boolean).join(" · ")}`];
}

/** The mean over the cores, sample by sample back from each node's newest. */
function meanHistory(nodes: NodeStatus[], length: number): number[] {
  const sums = new Float64Array(length);
  const cores = new Float64Array(length);
  for (const { history, sample } of nodes) {
    for (let back = sample ? Math.min(length, history.length) : 0; back > 0; back--) {
      sums[length - back] = (sums[length - back] ?? 0) + (history[history.length - back] ?? 0) * (sample?.cpus ?? 0);
      cores[length - back] = (cores[length - back] ?? 0) + (sample?.cpus ?? 0);
    }
  }
  return [...sums].flatMap((sum, index) => (cores[index] ? sum / cores[index] : []));
}

export function drawGauges(nodes: NodeStatus[], { columns }: Size): Line[] {
  const samples = nodes.flatMap(({ sample }) => sample ?? []);
  if (samples.length === 0) return [[[" CPU", "dim"]], [[" Mem", "dim"]]];
  const sum = (of: (sample: wire.Sample) => number): number => samples.reduce((total, sample) => total + of(sample), 0);
  const width = Math.min(40, Math.floor(columns / 4));
  const gauge = (name: string, percent: number, detail: string): Line => [
    [` ${name} `, "bold"],
    ...bar(percent, width),
    [sized(`${percent.toFixed(0)}%`, 5, "right"), "bold"],
    `  ${detail}`,
  ];
  const cores = sum(({ cpus }) => cpus);
  const memory = { memoryTotal: sum((s) => s.memoryTotal), memoryAvailable: sum((s) => s.memoryAvailable) };
  const used = `${formatSize(memory.memoryTotal - memory.memoryAvailable)} of ${formatSize(memory.memoryTotal)}`;
  const swap = `swap ${formatSize(sum((s) => s.swapUsed))} of ${formatSize(sum((s) => s.swapTotal))}`;
  const load = `${cores} cores, load ${sum(({ load1 }) => load1).toFixed(2)}  `;
  const history = meanHistory(nodes, Math.max(0, Math.min(60, columns - width - 13 - load.length)));
  return [
    [
      ...gauge("CPU", sum(({ cpu, cpus }) => cpu * cpus) / Math.max(1, cores), load),
      ...sparkline(history, history.length),
    ],
    gauge("Mem", memoryPercent(memory), `${used}, ${swap}`),
  ];
}
