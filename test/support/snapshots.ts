// Inputs for the planner.
import { queueOf } from "../../controller/schedule/settings.ts";
import type { Demand, NodeView, Snapshot } from "../../controller/schedule/snapshot.ts";

/** Each line is `KEY=VALUE` or `NODE:KEY=VALUE`. */
export function queue(name: string, ...lines: string[]): Demand["queue"] {
  const settings = lines.map((line) => {
    const [, hosts = "", key = "", value = ""] = /^(?:(\w+):)?(\w+)=(.*)$/.exec(line) ?? [];
    return { hosts, key, value };
  });
  return queueOf(name, settings, (hosts) => [hosts]);
}

export function node(name: string, fields: Partial<NodeView> = {}): NodeView {
  const idle = { load1: 0, unseen: 0, used: {}, running: new Map(), exclusive: false, freeDisk: {} };
  return { name, up: true, drained: false, capacity: { cpus: 4 }, score: 100, ...idle, ...fields };
}

/** Demands may use every node unless they say otherwise. */
export function snapshot(
  views: NodeView[],
  demands: Partial<Demand>[],
  users: Snapshot["users"] = new Map(),
): Snapshot {
  const nodes = new Map(views.map((view) => [view.name, view]));
  const usual = { user: "a", queue: queue("q"), count: 1, priority: 0, since: 0, needs: {}, exclusive: false };
  const all = new Set(nodes.keys());
  return { nodes, users, demands: demands.map((demand, order) => ({ ...usual, order, nodes: all, ...demand })) };
}
