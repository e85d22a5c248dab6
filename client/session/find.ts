// From a session's name to the parts that hold it.

import type { NodeSet } from "../../nodeset/index.ts";
import { type CtlError, isOutage, UsageError } from "../../proto/errors.ts";
import { checkName, tokenOf } from "../../proto/names.ts";
import type { Client } from "../client.ts";
import { type AgentPart, agentParts } from "./agent-part.ts";
import type { Part } from "./part.ts";
import { type TmuxPart, tmuxParts } from "./tmux-part.ts";

/** A part, and those of its nodes that were asked for. */
export interface Share {
  part: Part;
  nodes: NodeSet;
}

/** `label` is `NAME` or `OWNER/NAME`. An admin's plain name means their own session, or else the only one so named. */
export async function findParts(client: Client, label: string): Promise<{ held: AgentPart[]; inTmux: TmuxPart[] }> {
  const cut = label.indexOf("/");
  const name = checkName("session", label.slice(cut + 1));
  const owner = cut < 0 ? undefined : checkName("user", label.slice(0, cut));
  const ownedBy =
    (user: string) =>
    (part: Part): boolean =>
      tokenOf(part.owner) === tokenOf(user);
  const inTmux = tmuxParts(client, name).filter((part) => owner === undefined || ownedBy(owner)(part));
  if (!client.cluster.configured) return { held: [], inTmux };
  const all = await agentParts(client, name).catch((error: unknown) => {
    // A session that was started around the cluster has no other part, and is needed most while the cluster is down.
    if (isOutage(error) && inTmux.some(({ record }) => record.via && record.via !== "auto")) return [];
    throw error;
  });
  const own = all.filter(ownedBy(owner ?? client.profile.credential.name));
  if (owner !== undefined || own.length + inTmux.length > 0) return { held: own, inTmux };
  if (all.length > 1)
    throw new UsageError(`say whose session: ${all.map((part) => `${part.owner}/${name}`).join(", ")}`);
  return { held: all, inTmux };
}

export function noSuchSession(label: string): CtlError {
  return new UsageError(`there is no session ${label} that you may use: \`ctl session ls\` shows them`);
}

/** Without `targets`, all nodes of the session. */
export async function findShares(client: Client, label: string, targets?: string): Promise<Share[]> {
  const { held, inTmux } = await findParts(client, label);
  const parts: Part[] = [...held, ...inTmux];
  if (parts.length === 0) throw noSuchSession(label);
  if (targets === undefined) return parts.map((part) => ({ part, nodes: part.nodes }));
  const asked = await client.resolve(targets);
  if (asked.size === 0) throw new UsageError("the node set is empty");
  const outside = parts.reduce((left, { nodes }) => left.difference(nodes), asked);
  if (outside.size > 0) {
    throw new UsageError(
      `the session ${label} is not on ${outside}, only on ${parts.map(({ nodes }) => nodes).join()}`,
    );
  }
  return parts.map((part) => ({ part, nodes: part.nodes.intersection(asked) })).filter(({ nodes }) => nodes.size > 0);
}
