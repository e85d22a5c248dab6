// What the scheduler knows of nodes: whether they take jobs, and how fast they are.
import { verbs } from "../../proto/api.ts";
import type { Client, RunOptions } from "../client.ts";
import type { NodeResult } from "../events.ts";

export interface NodeScore {
  /** How the benchmark ended. It is `failed` too if it printed no score. */
  result: NodeResult;
  /** Larger is faster. Null unless the result is `ok`. */
  score: number | null;
}

export interface BenchOptions extends Pick<RunOptions, "user" | "fanout" | "timeoutMs"> {
  /** A shell line that prints one number. Default: the agent's built-in benchmark. */
  command?: string;
}

// No number is longer, so this is all that is kept of a command that floods its output.
const MAX_PRINTED = 200;
const NUMBER = /^\+?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const TIMEOUT_MS = 300_000;

/** A drained node keeps its jobs and gets no new ones. */
export async function drainNodes(client: Client, nodes: string[], drained: boolean): Promise<void> {
  await client.ask(verbs.nodeDrain, { nodes, drained });
}

function scoreOf(result: NodeResult, printed: string, complaint: string): NodeScore {
  if (result.status !== "ok") return { result: { ...result, error: result.error ?? (complaint || null) }, score: null };
  const text = printed.trim();
  const score = printed.length < MAX_PRINTED && NUMBER.test(text) ? Number(text) : Number.NaN;
  if (score > 0 && Number.isFinite(score)) return { result, score };
  const error = `the benchmark must print one number above 0, and printed ${JSON.stringify(text.slice(0, 40))}`;
  return { result: { ...result, status: "failed", exitCode: null, error }, score: null };
}

/** Measures the nodes, and stores each score. A node that fails keeps the score that it had. */
export async function benchNodes(client: Client, targets: string, options: BenchOptions = {}): Promise<NodeScore[]> {
  const { command, user, fanout, timeoutMs = TIMEOUT_MS } = options;
  const spec = { via: "bus", user, fanout, timeoutMs, benchmark: command === undefined } as const;
  const printed = { stdout: new Map<string, string>(), stderr: new Map<string, string>() };
  const measured: NodeScore[] = [];
  for await (const event of await client.run(targets, command ?? "benchmark", spec)) {
    const { node } = event;
    if (event.type === "output") {
      const texts = printed[event.stream];
      texts.set(node, ((texts.get(node) ?? "") + Buffer.from(event.data).toString()).slice(0, MAX_PRINTED));
    } else if (event.type === "ended") {
      measured.push(scoreOf(event.result, printed.stdout.get(node) ?? "", printed.stderr.get(node)?.trim() ?? ""));
    }
  }
  const scores = measured.flatMap(({ result, score }) => (score === null ? [] : [[result.node, score] as const]));
  if (scores.length > 0) await client.ask(verbs.nodeScore, { scores: Object.fromEntries(scores) });
  return measured.sort((a, b) => a.result.rank - b.result.rank);
}
