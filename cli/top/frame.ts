// From state and size to the lines of the screen. It reads no clock and writes nothing.
import type { NodeStatus } from "../../client/top/monitor.ts";
import { matches } from "../../proto/procfs.ts";
import { drawGauges, drawIdentity, drawStates } from "./header.ts";
import { drawHeat } from "./heat.ts";
import { drawJobs } from "./jobs.ts";
import type { Reachable } from "./keys.ts";
import { drawLoad } from "./load.ts";
import { drawProcesses } from "./processes.ts";
import { type Body, type Choices, filterKind, type Readings, type Size } from "./state.ts";
import { type Line, paint, sized } from "./text.ts";

// Four above the view, and one below.
const FRAME_ROWS = 5;

const HELP = [
  ["p  m", "processes, by CPU or by memory"],
  ["l  v", "nodes, by name or by load average (D marks a drained node)"],
  ["a  i", "nodes, by active or by inactive memory"],
  ["r  f  s", "nodes, by file cache, by free memory or by swap used"],
  ["h", "heat map of CPU; again for memory, and for load per core"],
  ["j", "jobs that are running or waiting"],
  ["/", "filter by a text; Enter applies it"],
  ["arrows", "move; so do PgUp, PgDn, Home and End"],
  ["Enter", "open the node under the cursor"],
  ["Esc", "close the node, or clear the filter"],
  ["Ctrl-L", "draw the screen again"],
  ["?", "show or hide this help"],
  ["q", "quit"],
] as const;

const HINTS = {
  p: "cpu",
  m: "mem",
  l: "nodes",
  h: "heat",
  j: "jobs",
  "/": "filter",
  Enter: "open",
  "?": "help",
  q: "quit",
};
const OPEN_HINTS = { Esc: "back", p: "cpu", m: "mem", "/": "filter", "?": "help", q: "quit" };

function drawBody(choices: Choices, readings: Readings, nodes: NodeStatus[], size: Size): Body {
  if (choices.help) {
    const lines = HELP.map(([keys, what]): Line => [[`  ${sized(keys, 10)}`, "name"], what]);
    return { title: "help", lines: [[], ...lines], places: choices.cursor + 1, stride: 1 };
  }
  if (choices.opened || choices.view === "processes") return drawProcesses(nodes, choices, readings.limit, size);
  if (choices.view === "jobs") return drawJobs(choices, readings, size);
  const filter = choices.filters.nodes;
  const groupsOf = (node: string): string[] =>
    readings.inventory.get(node.toLowerCase())?.groups.map((group) => `@${group}`) ?? [];
  const kept = filter ? nodes.filter(({ node, state }) => matches(filter, node, state, ...groupsOf(node))) : nodes;
  return choices.view === "heat" ? drawHeat(kept, choices, size) : drawLoad(kept, choices, readings, size);
}

function drawFooter({ typing, opened }: Choices, notice: string): Line {
  if (typing !== undefined) return [[" filter: ", "bold"], typing, [" ", "inverse"]];
  if (notice) return [[` ${notice}`, "alarm"]];
  return Object.entries(opened ? OPEN_HINTS : HINTS).flatMap(
    ([key, what]): Line => [
      [` ${key}`, "bold"],
      [` ${what} `, "dim"],
    ],
  );
}

export function drawFrame(
  choices: Choices,
  readings: Readings,
  size: Size,
  colour: boolean,
): { lines: string[]; reachable: Reachable } {
  const { opened, inventory, intervalMs, now, notice } = readings;
  const nodes = opened ? [opened] : readings.nodes.filter(({ state }) => state !== "denied");
  const room = { columns: size.columns, rows: Math.max(1, size.rows - FRAME_ROWS) };
  const { title, lines, ...reachable } = drawBody(choices, readings, nodes, room);
  const filter = choices.filters[filterKind(choices)];
  const subject = `  ${opened ? `${opened.node}: ` : ""}${title}${filter && `, filter: ${filter}`}`;
  const clock = size.columns < 60 ? "" : ` every ${intervalMs / 1000}s  ${new Date(now).toTimeString().slice(0, 8)}`;
  const screen: Line[] = [
    [[" ctl top", "bold"], sized(subject, Math.max(0, size.columns - 9 - clock.length)), [clock, "dim"]],
    opened ? drawIdentity(opened, inventory.get(opened.node.toLowerCase())) : drawStates(readings.nodes),
    ...drawGauges(nodes, size),
    ...Array.from({ length: room.rows }, (_, index) => lines[index] ?? []),
  ];
  const shown = [...screen.slice(0, size.rows - 1), drawFooter(choices, notice)];
  return {
    lines: shown.map((line) => paint(line, size.columns, colour)),
    reachable: { ...reachable, page: Math.max(1, room.rows - 1) },
  };
}
