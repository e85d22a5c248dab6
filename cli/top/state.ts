// All that a frame is drawn from.
import type { Inventory } from "../../client/top/inventory.ts";
import type { NodeStatus } from "../../client/top/monitor.ts";
import type { wire } from "../../proto/messages.ts";
import type { Line } from "./text.ts";

export type View = "processes" | "load" | "heat" | "jobs";
export type LoadOrder = "name" | "load" | "active" | "inactive" | "cache" | "free" | "swap";

/** What the keys have chosen. */
export interface Choices {
  view: View;
  processOrder: "cpu" | "memory";
  loadOrder: LoadOrder;
  heat: "CPU" | "memory" | "load";
  /** The node that is open, over the view. */
  opened?: { node: string; cursorBefore: number };
  help: boolean;
  cursor: number;
  filters: Record<"processes" | "nodes" | "jobs", string>;
  /** The filter that is being typed. */
  typing?: string;
}

export interface Readings {
  nodes: NodeStatus[];
  opened?: NodeStatus;
  inventory: Inventory;
  /** Or why there is no list. */
  jobs: { rows: wire.Job[]; more: boolean } | string;
  intervalMs: number;
  /** The most rows to list. */
  limit: number;
  /** Milliseconds since 1970. */
  now: number;
  notice: string;
}

export interface Size {
  columns: number;
  rows: number;
}

/** The middle of the screen. */
export interface Body {
  title: string;
  lines: Line[];
  /** How many places the cursor has, and how many of them Up and Down move it by. */
  places: number;
  stride: number;
  /** The node that Enter would open. */
  selected?: string;
}

export function firstChoices(view: View, filter = ""): Choices {
  const filters = { processes: "", nodes: "", jobs: "" };
  const choices: Choices = {
    view,
    processOrder: "cpu",
    loadOrder: "name",
    heat: "CPU",
    help: false,
    cursor: 0,
    filters,
  };
  filters[filterKind(choices)] = filter;
  return choices;
}

export function filterKind({ view, opened }: Choices): keyof Choices["filters"] {
  if (opened || view === "processes") return "processes";
  return view === "jobs" ? "jobs" : "nodes";
}
