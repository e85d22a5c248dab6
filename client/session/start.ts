import { UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import type { Client } from "../client.ts";
import type { NodeResult } from "../events.ts";
import type { Reach } from "../reach.ts";
import { checkSpec } from "../spec.ts";
import type { Selection } from "../targets.ts";
import type { ProcessSpec } from "../transport.ts";
import { agentParts, listOnAgents, startOnAgents } from "./agent-part.ts";
import { claimInTmux, tmuxParts } from "./tmux-part.ts";

export interface StartOptions extends Reach, Pick<ProcessSpec, "env" | "cwd" | "terminal"> {
  name: string;
}

// Whoever attaches later may have any terminal, and nearly all of them understand this one.
const TERMINAL = { term: "xterm-256color", columns: 80, rows: 24 };

function inUse(name: string, nodes: string): UsageError {
  return new UsageError(`the session ${name} exists on ${nodes}: choose another name, or \`ctl session kill ${name}\``);
}

/** Refuses a name in use, and clears away a killed session of that name. */
async function freeName(client: Client, name: string, withAgents: boolean): Promise<void> {
  const own = async (): ReturnType<typeof agentParts> =>
    withAgents ? (await agentParts(client, name)).filter(({ owner }) => owner === client.profile.credential.name) : [];
  let [held] = await own();
  if (held?.settled) {
    await listOnAgents(client, [held]);
    [held] = await own();
  }
  const [inTmux] = tmuxParts(client, name);
  const nodes = held?.held || inTmux?.record.held;
  if (nodes) throw inUse(name, nodes);
  for (const part of [held, inTmux]) await part?.remove(part.nodes, true);
}

/** An enrolled node whose agent is down gets no tmux: the session would be out of the cluster's sight. */
async function divide(client: Client, nodes: string[], via: Reach["via"]): Promise<[string[], string[]]> {
  if (via === "bus") return [nodes, []];
  if (via !== "auto" || !client.cluster.configured) return [[], nodes];
  const { locations } = await (await client.cluster.connect()).locate(nodes);
  const where = (wanted: boolean): string[] =>
    locations.filter(({ enrolled }) => enrolled === wanted).map(({ node }) => node);
  return [where(true), where(false)];
}

/** Starts a detached terminal on each node. A node's result is `ok` once the session is there. */
export async function startSession(
  client: Client,
  targets: string | Selection,
  command: ProcessSpec["command"],
  { name, terminal = TERMINAL, via = "auto", ...rest }: StartOptions,
): Promise<NodeResult[]> {
  checkName("session", name);
  checkSpec({ ...rest, command });
  const nodes = [...(await client.resolve(targets))].map((node) => checkName("node", node));
  if (nodes.length === 0) throw new UsageError("the node set is empty: there is no node to start on");
  const [enrolled, agentless] = await divide(client, nodes, via);
  if (rest.sudo && enrolled.length > 0) throw new UsageError("--sudo is for nodes without an agent: use -l root");
  await freeName(client, name, via === "bus" || (via === "auto" && client.cluster.configured));
  const options = { ...rest, via, terminal };
  const inTmux = agentless.length > 0 ? claimInTmux(client, agentless, name, command, options) : undefined;
  const results = await Promise.all([
    enrolled.length > 0 ? startOnAgents(client, enrolled, name, command, options) : [],
    inTmux?.start(command, options) ?? [],
  ]);
  return results.flat();
}
