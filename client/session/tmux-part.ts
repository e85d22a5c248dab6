// Sessions on nodes without an agent. Each operation is an ordinary run of a script.
import { userInfo } from "node:os";
import { resolve } from "node:path";
import { fold, NodeSet } from "../../nodeset/index.ts";
import { UsageError } from "../../proto/errors.ts";
import { newId } from "../../proto/names.ts";
import { signalName } from "../../proto/signals.ts";
import type { Client, RunOptions } from "../client.ts";
import type { NodeResult } from "../events.ts";
import type { ActiveRun } from "../run.ts";
import { requirePlainNames } from "../shell/variables.ts";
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
import { readRecords, type TmuxRecord, writeRecord } from "./tmux-records.ts";
import { execText, tmuxCommand } from "./tmux-scripts.ts";

const COMMAND_LENGTH = 200;

const parse = (text: string): NodeSet => NodeSet.parse(text, { ignoreCase: true });

async function* once(data: Uint8Array): AsyncIterable<Uint8Array> {
  yield data;
}

function stateOf(answer: Answer): NodeState {
  const told = /^ctl-state:(.*)$/m.exec(answer.stdout.toString())?.[1];
  if (!succeeded(answer) || told === undefined) return withoutStatus("unknown", answer.error);
  const [dead, code, signal, time] = told.split(":");
  if (dead === "0") return withoutStatus("running");
  if (dead !== "1") return withoutStatus("lost", "its tmux server is gone");
  return {
    state: "exited",
    exitCode: code ? Number(code) : null,
    signal: signal ? (/^\d+$/.test(signal) ? signalName(Number(signal)) : `SIG${signal.toUpperCase()}`) : null,
    endedAt: time ? new Date(Number(time) * 1000) : null,
    error: null,
  };
}

export class TmuxPart implements Part {
  readonly holder = "tmux";
  readonly name: string;
  readonly owner: string;
  readonly nodes: NodeSet;
  readonly command: string;
  readonly startedAt: Date;

  constructor(
    private readonly client: Client,
    readonly record: TmuxRecord,
  ) {
    this.name = record.name;
    this.owner = client.cluster.configured ? client.profile.credential.name : userInfo().username;
    this.nodes = parse(record.nodes);
    this.command = record.command;
    this.startedAt = new Date(record.startedAt);
  }

  #run(
    nodes: NodeSet | string,
    script: Parameters<typeof tmuxCommand>[0],
    args: string[] = [],
    options?: RunOptions,
  ): Promise<ActiveRun> {
    const { id, user, sudo, via, sshConfig, topology } = this.record;
    const reach = { user, sudo, via, sshConfig, topology };
    return this.client.run(nodes.toString(), tmuxCommand(script, id, ...args), { ...options, ...reach });
  }

  #release(nodes: string[], forget: boolean): void {
    const { home } = this.client.cluster;
    const [record] = readRecords(home, this.name);
    if (record?.id !== this.record.id) return;
    const without = (text: string): string =>
      parse(text)
        .difference(parse(fold(nodes)))
        .toString();
    writeRecord(home, { ...record, held: without(record.held), nodes: forget ? without(record.nodes) : record.nodes });
  }

  async start(command: ProcessSpec["command"], options: RunOptions): Promise<Answer[]> {
    const starting = this.#run(this.nodes, "start", [execText(command)], { ...options, terminal: undefined });
    starting.catch(() => this.#release([...this.nodes], true));
    const answers = await answersOf(starting);
    this.#release(nodesWhere(answers, neverBegan), true);
    return answers;
  }

  async list(): Promise<Listed> {
    const answers = await answersOf(this.#run(this.nodes, "state"));
    return { part: this, states: new Map(answers.map((answer) => [answer.node, stateOf(answer)])) };
  }

  log(nodes: NodeSet, follow: boolean): Promise<ActiveRun> {
    if (follow) throw new UsageError(`tmux holds the session on ${nodes}, and its log cannot be followed: attach`);
    return this.#run(nodes, "log");
  }

  send(nodes: NodeSet, text: Uint8Array): Promise<Answer[]> {
    return answersOf(this.#run(nodes, "send", [], { input: once(text) }));
  }

  async kill(nodes: NodeSet): Promise<Answer[]> {
    const answers = await answersOf(this.#run(nodes, "kill"));
    this.#release(nodesWhere(answers, succeeded), false);
    return answers;
  }

  async remove(nodes: NodeSet, force: boolean): Promise<Answer[]> {
    const answers = await answersOf(this.#run(nodes, "remove"));
    this.#release(
      nodesWhere(answers, (answer) => succeeded(answer) || (force && answer.status !== "failed")),
      true,
    );
    return answers;
  }

  view(node: string, { readOnly, terminal, sshAgent, input }: View): Promise<ActiveRun> {
    if (!terminal) throw new UsageError(`tmux holds the session on ${node}, so attaching needs a terminal`);
    const args = [readOnly ? "read-only" : "write", sshAgent ? "agent" : "none"];
    return this.#run(node, "attach", args, { terminal, sshAgent, input });
  }

  async signal(node: string, _view: ActiveRun, name: string): Promise<void> {
    await answersOf(this.#run(node, "signal", [name.replace(/^SIG/, "")]));
  }

  async endOf(view: NodeResult): Promise<NodeResult | undefined> {
    if (!succeeded(view)) return view;
    const [answer] = await answersOf(this.#run(view.node, "state"));
    if (!answer) return view;
    const { state, exitCode, signal, error } = stateOf(answer);
    if (state === "running") return undefined;
    return { ...view, status: exitCode === 0 ? "ok" : "failed", exitCode, signal, error };
  }
}

export function tmuxParts(client: Client, name?: string): TmuxPart[] {
  return readRecords(client.cluster.home, name).map((record) => new TmuxPart(client, record));
}

/** Notes the session before it starts anywhere, so that none can run that ctl does not know of. */
export function claimInTmux(
  client: Client,
  nodes: string[],
  name: string,
  command: ProcessSpec["command"],
  { user, sudo, via, sshConfig, topology, env }: RunOptions,
): TmuxPart {
  requirePlainNames(env, "a session in tmux");
  const record = {
    id: newId(),
    name,
    nodes: fold(nodes),
    held: fold(nodes),
    command: [command].flat().join(" ").slice(0, COMMAND_LENGTH),
    startedAt: Date.now(),
    user,
    sudo,
    via,
    sshConfig: sshConfig && resolve(sshConfig),
    topology: topology && resolve(topology),
  };
  writeRecord(client.cluster.home, record, true);
  return new TmuxPart(client, record);
}
