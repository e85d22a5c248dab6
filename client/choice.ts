// Which one of several nodes a single process goes to.

import { UnavailableError, UsageError } from "../proto/errors.ts";
import type { Client } from "./client.ts";
import { listNodes } from "./node-list.ts";
import type { Reach } from "./reach.ts";
import type { Selection } from "./targets.ts";

export interface Choice {
  node: string;
  /** Why this one, for people to read. */
  reason: string;
}

export interface ChoiceOptions extends Reach {
  /** One of the targets, to be tried first whatever its load. */
  prefer?: string;
}

export interface NodeLoad {
  node: string;
  load1: number;
  cpus: number;
  /** Drained, or with a fault. */
  outOfService?: boolean;
}

const ONE_NAME = /^\w[\w.:-]*$/;
const ONLY = "the only target";
const LOAD_PROBE = "cut -d ' ' -f 1 /proc/loadavg && nproc";
const PROBE_TIMEOUT_MS = 10_000;

/**
 * Nodes in service first, by the least load per core. Equals come in random order, so that callers who come together
 * spread out.
 */
export function byLoad(loads: readonly NodeLoad[]): Choice[] {
  return loads
    .map((load) => ({ ...load, perCore: load.load1 / Math.max(load.cpus, 1), lot: Math.random() }))
    .sort(
      (a, b) =>
        Number(a.outOfService ?? false) - Number(b.outOfService ?? false) || a.perCore - b.perCore || a.lot - b.lot,
    )
    .map(({ node, load1, cpus }, tried) => ({
      node,
      reason: `the least loaded of ${loads.length - tried}: load ${load1.toFixed(2)} on ${cpus} cores`,
    }));
}

async function reportedLoads(client: Client, nodes: string[]): Promise<NodeLoad[]> {
  return (await listNodes(client, nodes)).flatMap(({ node, up, load, facts, drained, faults }) => {
    const outOfService = Boolean(drained || faults?.length);
    return node && up ? [{ node, load1: load?.load1 ?? 0, cpus: facts?.cpus ?? 1, outOfService }] : [];
  });
}

async function probedLoads(client: Client, nodes: string[], reach: Reach, faults: string[]): Promise<NodeLoad[]> {
  if (nodes.length === 0) return [];
  const { user, via, sshConfig, topology, fanout, connectTimeoutMs } = reach;
  const options = { user, via, sshConfig, topology, fanout, connectTimeoutMs, timeoutMs: PROBE_TIMEOUT_MS };
  const printed = new Map<string, string>();
  const loads: NodeLoad[] = [];
  for await (const event of await client.run(nodes.join(), LOAD_PROBE, options)) {
    const { node } = event;
    const text = printed.get(node) ?? "";
    if (event.type === "output" && event.stream === "stdout") {
      printed.set(node, (text + Buffer.from(event.data).toString()).slice(-64));
    } else if (event.type === "ended") {
      const [, load1, cpus] = /(\d+\.\d+)\n(\d+)\n$/.exec(text) ?? [];
      if (event.result.status === "ok" && cpus) loads.push({ node, load1: Number(load1), cpus: Number(cpus) });
      else faults.push(`${node}: ${event.result.error ?? "it did not tell its load"}`);
    }
  }
  return loads;
}

/** The nodes to try, the best first. Yields at least one, or throws. */
export async function* chooseNodes(
  client: Client,
  selection: Selection,
  options: ChoiceOptions,
): AsyncGenerator<Choice> {
  const { targets = "", hostFiles, exclude } = selection;
  const { prefer } = options;
  // One name needs no question to the controller.
  if (ONE_NAME.test(targets) && !hostFiles && !exclude && prefer === undefined) {
    return yield { node: targets, reason: ONLY };
  }
  const ways = await client.ways(selection, options);
  const preferred = ways.find(({ node }) => node.toLowerCase() === prefer?.toLowerCase());
  if (prefer !== undefined && !preferred) throw new UsageError(`--prefer ${prefer} is not among the targets`);
  if (ways[0] && ways.length === 1) return yield { node: ways[0].node, reason: ONLY };
  if (preferred?.transport) yield { node: preferred.node, reason: "preferred" };

  const others = ways.filter((way) => way !== preferred);
  const withAgent = others.filter(({ transport }) => transport === "bus").map(({ node }) => node);
  const reported = await reportedLoads(client, withAgent);
  yield* byLoad(reported);

  const faults = ways.filter(({ transport }) => !transport).map(({ node, detail }) => `${node}: ${detail}`);
  const agentless = others.filter(({ transport }) => transport && transport !== "bus").map(({ node }) => node);
  const probed = await probedLoads(client, agentless, options, faults);
  yield* byLoad(probed);
  if (preferred?.transport || reported.length + probed.length > 0) return;
  const examples = faults.slice(0, 3).join("; ") || "their agents are down";
  throw new UnavailableError(`none of the ${ways.length} targets can take the command (${examples})`);
}
