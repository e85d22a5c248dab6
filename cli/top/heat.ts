// Every node on one screen: as named tiles while they fit, then as cells, then several to a cell.
import type { NodeStatus } from "../../client/top/monitor.ts";
import type { wire } from "../../proto/messages.ts";
import { nodeWidth } from "./list.ts";
import { absence, memoryPercent } from "./load.ts";
import type { Body, Choices, Size } from "./state.ts";
import { banner, type Line, level, type Span, sized, textOf, toneOf } from "./text.ts";

const PERCENT: Record<Choices["heat"], (sample: wire.Sample) => number> = {
  CPU: (sample) => sample.cpu,
  memory: memoryPercent,
  load: (sample) => (100 * sample.load1) / Math.max(1, sample.cpus),
};
// The graver one shows where nodes share a cell.
const MARKS: Record<Exclude<NodeStatus["state"], "up">, { mark: Span; gravity: number }> = {
  waiting: { mark: ["·", "dim"], gravity: -1 },
  stale: { mark: ["?", "alarm"], gravity: 1e9 },
  down: { mark: ["x", "alarm"], gravity: 2e9 },
  denied: { mark: ["x", "alarm"], gravity: 2e9 },
};

export function drawHeat(nodes: NodeStatus[], { heat, cursor }: Choices, size: Size): Body {
  const percent = PERCENT[heat];
  const gravity = (status: NodeStatus): number =>
    status.state === "up" ? percent(status.sample) : MARKS[status.state].gravity;
  const mark = (status: NodeStatus): Span =>
    status.state === "up" ? level(percent(status.sample)) : MARKS[status.state].mark;
  const height = Math.max(1, size.rows - 2);
  const nameWidth = nodeWidth(nodes, size);
  const tileWidth = nameWidth + 10;
  const named = Math.floor(size.columns / tileWidth) * height >= nodes.length;
  // Cells have the name of each line's first node beside them.
  const room = Math.max(1, named ? size.columns : size.columns - nameWidth - 2);
  const cellWidth = named
    ? tileWidth
    : ([3, 2].find((width) => Math.floor(room / width) * height >= nodes.length) ?? 1);
  const across = Math.max(1, Math.floor(room / cellWidth));
  const shared = Math.max(1, Math.ceil(nodes.length / (across * height)));
  const at = Math.max(0, Math.min(cursor, nodes.length - 1));

  const cell = (first: number): Line => {
    const status = nodes.slice(first, first + shared).reduce((a, b) => (gravity(b) > gravity(a) ? b : a));
    const here = at >= first && at < first + shared;
    const span = mark(status);
    if (!named) {
      const text = textOf(span).repeat(Math.max(1, cellWidth - 1));
      return [
        here ? ["@".repeat(text.length), "inverse"] : [text, typeof span === "string" ? "dim" : span[1]],
        cellWidth > 1 ? " " : "",
      ];
    }
    const figure: Span = status.sample
      ? [sized(`${gravity(status).toFixed(0)}%`, 6), toneOf(gravity(status))]
      : [sized(status.state === "waiting" ? "" : status.state, 6), "alarm"];
    return [" ", [sized(status.node, nameWidth), here ? "inverse" : "name"], " ", span, " ", figure];
  };
  const lines: Line[] = [];
  for (let first = 0; first < nodes.length; first += shared) {
    if (first % (across * shared) === 0)
      lines.push(named ? [] : [[` ${sized(nodes[first]?.node ?? "", nameWidth)} `, "name"]]);
    lines.at(-1)?.push(...cell(first));
  }

  const current = nodes[at];
  const { sample } = current ?? {};
  const figures =
    sample &&
    `  CPU ${sample.cpu.toFixed(0)}%  memory ${memoryPercent(sample).toFixed(0)}%  load ${sample.load1.toFixed(2)} on ${sample.cpus} cores`;
  const detail: Line = current
    ? [[` ${current.node}`, "bold"], ...(absence(current) ?? [figures ?? ""])]
    : [[" No node matches the filter.", "dim"]];
  const legend = ` ▁ 0%  ▅ 50%  █ 100%  x down  ? stale${shared > 1 ? `   a cell is the worst of ${shared} nodes` : ""}`;
  return {
    title: `heat map of ${heat}`,
    lines: [banner([legend], size.columns, "title"), ...lines, ...(lines.length < height ? [[]] : []), detail],
    places: nodes.length,
    stride: across * shared,
    selected: current?.node,
  };
}
