// Which requests a gateway may pass on. The broker has added its name to their subjects.
import { tryDecode, wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";
import type { Leader } from "./leader.ts";

function serves({ state, nodeSets }: Leader, gateway: string, node: string): boolean {
  const nodes = state.gateway(gateway)?.nodes;
  return nodes !== undefined && nodeSets.members(nodes).has(tokenOf(node));
}

/** Why the gateway may not speak for this sender at all, if it may not. */
export function objectionTo(leader: Leader, gateway: string, role: string, name: string): string | undefined {
  const isOwn = role === "token" ? leader.state.tokens.has(name) : role === "node" && serves(leader, gateway, name);
  return isOwn ? undefined : `the gateway ${gateway} does not serve the ${role} ${name}`;
}

/** Why it may not pass on this request to join, if it may not. */
export function objectionToJoin(leader: Leader, gateway: string, payload: Uint8Array): string | undefined {
  const name = tryDecode(wire.Identity, payload)?.name ?? "";
  if (serves(leader, gateway, name)) return undefined;
  return `the gateway ${gateway} does not serve ${name}: make a new token, or see \`ctl gateway set\``;
}
