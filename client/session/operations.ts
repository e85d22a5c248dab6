// A `label` is `NAME`, or `OWNER/NAME` for admins. `targets` picks some of the session's nodes.
import type { Client } from "../client.ts";
import type { NodeResult, Run } from "../events.ts";
import { agentParts, listOnAgents } from "./agent-part.ts";
import { findParts, findShares, noSuchSession, type Share } from "./find.ts";
import type { NodeState, Part } from "./part.ts";
import { tmuxParts } from "./tmux-part.ts";

export interface SessionRow extends NodeState, Pick<Part, "name" | "owner" | "holder" | "command" | "startedAt"> {
  node: string;
}

/** One row for each node of each session that the caller may see, or of the one named. */
export async function listSessions(client: Client, label?: string): Promise<SessionRow[]> {
  const { held, inTmux } =
    label === undefined
      ? { held: client.cluster.configured ? await agentParts(client) : [], inTmux: tmuxParts(client) }
      : await findParts(client, label);
  if (label !== undefined && held.length + inTmux.length === 0) throw noSuchSession(label);
  const listed = await Promise.all([listOnAgents(client, held), ...inTmux.map((part) => part.list())]);
  const rows = listed
    .flat()
    .flatMap(({ part: { name, owner, holder, command, startedAt }, states }) =>
      [...states].map(([node, state]) => ({ name, node, ...state, owner, holder, command, startedAt })),
    );
  return rows.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
}

async function onEach(shares: Share[], act: (share: Share) => Promise<NodeResult[]>): Promise<NodeResult[]> {
  return (await Promise.all(shares.map(act))).flat();
}

/** Runs whose output is the log: one for the nodes with an agent, one for those without. */
export async function* sessionLogs(
  client: Client,
  label: string,
  { targets, follow = false }: { targets?: string; follow?: boolean } = {},
): AsyncIterable<Run> {
  const shares = await findShares(client, label, targets);
  // A part that cannot be followed must say so before another is followed for ever.
  for (const { part, nodes } of follow ? shares.reverse() : shares) yield await part.log(nodes, follow);
}

/** Types `text` as it is: add `\r` for Enter. */
export async function sendToSession(
  client: Client,
  label: string,
  text: string | Uint8Array,
  targets?: string,
): Promise<NodeResult[]> {
  return onEach(await findShares(client, label, targets), ({ part, nodes }) => part.send(nodes, Buffer.from(text)));
}

/** Ends the processes and frees the name. Logs and statuses stay. */
export async function killSession(client: Client, label: string, targets?: string): Promise<NodeResult[]> {
  return onEach(await findShares(client, label, targets), ({ part, nodes }) => part.kill(nodes));
}

/** Drops what is left of a session that has ended. `force` also forgets the nodes that do not answer. */
export async function removeSession(
  client: Client,
  label: string,
  { targets, force = false }: { targets?: string; force?: boolean } = {},
): Promise<NodeResult[]> {
  return onEach(await findShares(client, label, targets), ({ part, nodes }) => part.remove(nodes, force));
}
