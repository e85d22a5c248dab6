import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { forUsers } from "../handler.ts";
import { isPlaced } from "../jobs/job-set.ts";
import type { Leader } from "../leader.ts";

// A field's tag and length.
const FRAMING_BYTES = 8;

/** As many of the first rows as fit a message, and at least one. */
function pageOf(rows: wire.NodeInfo[], asked: string[], maxBytes: number): wire.NodeList {
  let room = maxBytes - FRAMING_BYTES;
  const end = rows.findIndex((row, index) => {
    room -= wire.NodeInfo.encode(row).finish().length + FRAMING_BYTES;
    return room < 0 && index > 0;
  });
  const next = rows[end];
  if (!next) return new wire.NodeList({ nodes: rows });
  const left = asked.length - asked.map(tokenOf).indexOf(tokenOf(next.node));
  return new wire.NodeList({ nodes: rows.slice(0, end), left });
}

function infoOf({ presence, state: { jobs: table } }: Leader, node: string, groups: string[]): wire.NodeInfo {
  const seen = presence.lastSighting(node);
  const token = tokenOf(node);
  const { drained, score } = table.marks.get(token) ?? {};
  const placed = [...(table.open.get(token) ?? [])].filter(({ state }) => isPlaced(state));
  const stored = { node, groups, drained, score, jobs: placed.length + (table.slotsOn.get(token)?.size ?? 0) };
  if (!seen) return new wire.NodeInfo(stored);
  const { facts, load, clock } = seen.report;
  const up = presence.instanceOf(node) !== "";
  const told = { facts, load, faults: presence.faultsOf(node), clockOffsetMs: clock - seen.time };
  return new wire.NodeInfo({ ...stored, ...told, up, lastSeen: seen.time });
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
      const isPaged = ask.paged && ask.nodes.length > 0;
      return isPaged ? pageOf(nodes, ask.nodes, leader.maxBytes) : new wire.NodeList({ nodes });
    },
  }),
});
