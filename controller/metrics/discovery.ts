import { tokenOf } from "../../proto/names.ts";
import type { Leader } from "../leader.ts";

interface TargetGroup {
  targets: string[];
  labels: Record<string, string>;
}

export function groupsOf({ state, nodeSets }: Leader, node: string): string[] {
  const token = tokenOf(node);
  const groups = [...state.groups.values()].filter(({ nodes }) => nodeSets.members(nodes).has(token));
  return groups.map(({ name }) => name).sort();
}

/** Every enrolled node, also one that is down, as a target of Prometheus's HTTP service discovery. */
export function discover(leader: Leader, address: string, scheme: string): TargetGroup[] {
  return [...leader.state.nodes.values()].map(({ name }) => ({
    targets: [address],
    labels: {
      __scheme__: scheme,
      __metrics_path__: `/nodes/${name}/metrics`,
      instance: name,
      node: name,
      // With commas at both ends, `.*,gpu,.*` matches in any position.
      groups: ["", ...groupsOf(leader, name), ""].join(","),
    },
  }));
}
