// Sessions that agents hold. Each operation is a run, and the controller knows the names.
import { fold, NodeSet } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { tryDecode, wire } from "../../proto/messages.ts";
import { newId, tokenOf } from "../../proto/names.ts";
import { signalName } from "../../proto/signals.ts";
import type { Client, RunOptions } from "../client.ts";
import type { NodeResult } from "../events.ts";
import type { ActiveRun } from "../run.ts";
import type { ProcessSpec } from "../transport.ts";
import {
  type Answer,
  answersOf,
  type Listed,
  type NodeState,
  neverBegan,
  nodesWhere,
  type Part,
  succeeded,
  type View,
  withoutStatus,
} from "./part.ts";

const { Action } = wire.SessionRequest;
// An agent that knows no sessions runs the command instead, so it must be one that fails and does no harm.
const NO_COMMAND = ["false"];
// Longer than any start can be on its way, so that a node which does not know the session never will.
const SETTLED_MS = 600_000;

type Named = Pick<wire.Session, "id" | "name" | "owner">;

function request(
  client: Client,
  targets: string,
  fields: Partial<wire.SessionRequest>,
  options: RunOptions = {},
): Promise<ActiveRun> {
  return client.run(targets, NO_COMMAND, { ...options, via: "bus", session: new wire.SessionRequest(fields) });
}

async function release(client: Client, named: Named, nodes: string[], forget: boolean): Promise<void> {
  if (nodes.length === 0) return;
  await client.ask(verbs.sessionRelease, new wire.SessionRelease({ ...named, nodes: fold(nodes), forget }));
}

export class AgentPart implements Part {
  readonly holder = "agent";
  readonly name: string;
  readonly owner: string;
  readonly nodes: NodeSet;
  readonly command: string;
  readonly startedAt: Date;
  readonly named: Named;
  /** The nodes that keep the name in use. */
  readonly held: string;
  readonly settled: boolean;

  constructor(
    private readonly client: Client,
    session: wire.Session,
    now: number,
  ) {
    const { id, name, owner } = session;
    this.named = { id, name, owner };
    this.name = name;
    this.owner = owner;
    this.nodes = NodeSet.parse(session.nodes, { ignoreCase: true });
    this.held = session.held;
    this.command = session.command;
    this.startedAt = new Date(session.startedAt);
    this.settled = now - session.startedAt > SETTLED_MS;
  }

  #request(nodes: NodeSet | string, fields: Partial<wire.SessionRequest>, options?: RunOptions): Promise<ActiveRun> {
    return request(this.client, nodes.toString(), { ...this.named, ...fields }, options);
  }

  log(nodes: NodeSet, follow: boolean): Promise<ActiveRun> {
    return this.#request(nodes, { action: Action.LOG, follow });
  }

  send(nodes: NodeSet, text: Uint8Array): Promise<Answer[]> {
    return answersOf(this.#request(nodes, { action: Action.SEND, text }));
  }

  async kill(nodes: NodeSet): Promise<Answer[]> {
    const answers = await answersOf(this.#request(nodes, { action: Action.KILL }));
    await release(this.client, this.named, nodesWhere(answers, succeeded), false);
    return answers;
  }

  async remove(nodes: NodeSet, force: boolean): Promise<Answer[]> {
    const answers = await answersOf(this.#request(nodes, { action: Action.REMOVE }));
    const gone = nodesWhere(answers, (answer) => succeeded(answer) || (force && answer.status !== "failed"));
    await release(this.client, this.named, gone, true);
    return answers;
  }

  view(node: string, { terminal, sshAgent, input, ...position }: View): Promise<ActiveRun> {
    return this.#request(node, { action: Action.ATTACH, ...position }, { terminal, sshAgent, input });
  }

  async signal(_node: string, view: ActiveRun, name: string): Promise<void> {
    view.signal(name);
  }

  async endOf(view: NodeResult): Promise<NodeResult> {
    return view;
  }
}

/** The sessions that the caller may see: of one name, or all. */
export async function agentParts(client: Client, name = ""): Promise<AgentPart[]> {
  const { sessions, now } = await client.ask(verbs.sessionList, new wire.SessionQuery({ name }));
  return sessions.map((session) => new AgentPart(client, new wire.Session(session), now));
}

export async function startOnAgents(
  client: Client,
  nodes: string[],
  name: string,
  command: ProcessSpec["command"],
  options: RunOptions,
): Promise<Answer[]> {
  const named = { id: newId(), name, owner: client.profile.credential.name };
  const session = new wire.SessionRequest({ ...named, action: Action.START });
  // The name is claimed once, for all nodes, so the run must be a single wave.
  const answers = await answersOf(
    client.run(fold(nodes), command, { ...options, fanout: undefined, via: "bus", session }),
  );
  await release(client, named, nodesWhere(answers, neverBegan), true);
  return answers;
}

function stateOf({ state, exitCode, signal, endedAt, error }: wire.SessionState): NodeState {
  return {
    state: state === "running" || state === "exited" || state === "lost" ? state : "unknown",
    exitCode: exitCode ?? null,
    signal: signal ? signalName(signal) : null,
    endedAt: endedAt ? new Date(endedAt) : null,
    error: error || null,
  };
}

/** Asks each node once. Nodes whose keeper has dropped a session are struck from it, which is how names expire. */
export async function listOnAgents(client: Client, parts: AgentPart[]): Promise<Listed[]> {
  if (parts.length === 0) return [];
  const everyNode = parts.map(({ nodes }) => nodes).reduce((all, nodes) => all.union(nodes));
  const answers = await answersOf(request(client, everyNode.toString(), { action: Action.LIST }));
  const told = new Map(
    answers.map((answer) => {
      const states = succeeded(answer) ? tryDecode(wire.SessionStates, answer.stdout)?.states : undefined;
      return [tokenOf(answer.node), { states, error: answer.error }];
    }),
  );
  const listed: Listed[] = [];
  for (const part of parts) {
    const states = new Map<string, NodeState>();
    const expired: string[] = [];
    for (const node of part.nodes) {
      const answer = told.get(tokenOf(node));
      const found = answer?.states?.find(({ id }) => id === part.named.id);
      if (found) states.set(node, stateOf(new wire.SessionState(found)));
      else if (!answer?.states) states.set(node, withoutStatus("unknown", answer?.error));
      else if (part.settled) expired.push(node);
      else states.set(node, withoutStatus("lost", "the node does not know the session"));
    }
    await release(client, part.named, expired, true);
    listed.push({ part, states });
  }
  return listed;
}
