// A session has a part that agents hold, a part that tmux holds on nodes without one, or both.
import type { NodeSet } from "../../nodeset/index.ts";
import type { NodeResult, Run } from "../events.ts";
import type { ActiveRun } from "../run.ts";
import type { TerminalSpec } from "../transport.ts";

export interface NodeState {
  /** `lost`: it is gone, and left no status. `unknown`: the node could not be asked. */
  state: "running" | "exited" | "lost" | "unknown";
  exitCode: number | null;
  signal: string | null;
  endedAt: Date | null;
  error: string | null;
}

/** One connection of a viewer. */
export interface View {
  viewer: string;
  readOnly: boolean;
  terminal: TerminalSpec | undefined;
  sshAgent: string | undefined;
  /** The offset of the output to go on at. Without it, the screen is repainted. */
  from: number | undefined;
  input: AsyncIterable<Uint8Array> | undefined;
  inputFrom: number;
}

export interface Part {
  holder: "agent" | "tmux";
  name: string;
  owner: string;
  nodes: NodeSet;
  command: string;
  startedAt: Date;
  log(nodes: NodeSet, follow: boolean): Promise<Run>;
  send(nodes: NodeSet, text: Uint8Array): Promise<Answer[]>;
  kill(nodes: NodeSet): Promise<Answer[]>;
  /** With `force`, also forgets the nodes that do not answer. */
  remove(nodes: NodeSet, force: boolean): Promise<Answer[]>;
  view(node: string, view: View): Promise<ActiveRun>;
  signal(node: string, view: ActiveRun, name: string): Promise<void>;
  /** How the session ended, given how a view of it did. Undefined if it still runs. */
  endOf(view: NodeResult): Promise<NodeResult | undefined>;
}

export interface Listed {
  part: Part;
  states: Map<string, NodeState>;
}

export interface Answer extends NodeResult {
  stdout: Buffer;
}

export function withoutStatus(state: NodeState["state"], error: string | null = null): NodeState {
  return { state, exitCode: null, signal: null, endedAt: null, error };
}

/** Reads a run whose output is short. What a failed node wrote to standard error becomes its `error`. */
export async function answersOf(starting: Promise<Run>): Promise<Answer[]> {
  const run = await starting;
  const outputs = run.nodes.map((): Record<"stdout" | "stderr", Uint8Array[]> => ({ stdout: [], stderr: [] }));
  const answers: Answer[] = [];
  for await (const event of run) {
    const output = outputs[event.rank];
    if (event.type === "output") output?.[event.stream].push(event.data);
    if (event.type !== "ended" || !output) continue;
    const said = event.result.status === "failed" ? Buffer.concat(output.stderr).toString().trim() : "";
    answers[event.rank] = { ...event.result, error: said || event.result.error, stdout: Buffer.concat(output.stdout) };
  }
  return answers;
}

export function nodesWhere(results: NodeResult[], holds: (result: NodeResult) => boolean): string[] {
  return results.filter(holds).map(({ node }) => node);
}

export const succeeded = ({ status }: NodeResult): boolean => status === "ok";

/** Of a start: there is surely no session on that node. */
export const neverBegan = ({ status }: NodeResult): boolean => status !== "ok" && status !== "lost";
