import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { forUsers } from "../handler.ts";
import { isPlaced } from "../jobs/job-set.ts";
import type { Leader } from "../leader.ts";

function infoOf({ presence, state: { jobs: table } }: Leader, node: string, groups: string[]): wire.NodeInfo {
  const seen = presence.lastSighting(node);
  const token = tokenOf(node);
  const { drained, score } = table.marks.get(token) ?? {};
  const placed = [...(table.open.get(token) ?? [])].filter(({ state }) => isPlaced(state));
  const stored = { node, groups, drained, score, jobs: placed.length + (table.slotsOn.get(token)?.size ?? 0) };
  if (!seen) return new wire.NodeInfo(stored);
  const { facts, load, clock } = seen.report;
  const up = presence.instanceOf(node) !== "";
  return new wire.NodeInfo({ ...stored, up, facts, load, lastSeen: seen.time, clockOffsetMs: clock - seen.time });
}

export const nodeList = forUsers(verbs.nodeList, {
  decide: (leader, user, ask) => ({
    async act() {
      const { state, nodeSets, presence } = leader;
      const isVisible = user.admin ? () => true : nodeSets.grantOf(user);
      const asked = ask.nodes.length > 0 ? ask.nodes.flatMap((name) => state.node(name) ?? []) : state.nodes.values();
      const names = [...new Set(asked)].map(({ name }) => name).filter(isVisible);
      await presence.heardFrom(names);
      const groupsOf = new Map(names.map((name): [string, string[]] => [tokenOf(name), []]));
      for (const { name, nodes } of state.groups.values()) {
        for (const token of nodeSets.members(nodes)) groupsOf.get(token)?.push(name);
      }
      const nodes = names.map((name) => infoOf(leader, name, groupsOf.get(tokenOf(name))?.sort() ?? []));
      return new wire.NodeList({ nodes });
    },
  }),
});
