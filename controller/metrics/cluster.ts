import type { Sheet } from "../../proto/metrics.ts";
import type { Leader } from "../leader.ts";

/** What only the leader knows. */
export function addCluster(sheet: Sheet, { state, presence }: Leader): void {
  const up = [...state.nodes.values()].filter(({ name }) => presence.instanceOf(name) !== "").length;
  sheet.gauge("ctl_controller_nodes", "Enrolled nodes.", [
    [{ state: "up" }, up],
    [{ state: "down" }, state.nodes.size - up],
  ]);
}
