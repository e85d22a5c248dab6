// After damage, a part either works, or the cluster names the cause and a remedy that helps.
import type { Client } from "../../client/client.ts";
import { hasEnded, showJob } from "../../client/jobs/records.ts";
import { submitJob } from "../../client/jobs/submit.ts";
import { listNodes } from "../../client/node-list.ts";
import { NodeSet } from "../../nodeset/index.ts";
import { isOutage, messageOf } from "../../proto/errors.ts";
import type { EntryOf, Ledger } from "./history.ts";
import { OPEN_QUEUE } from "./load-job.ts";
import { ENV } from "./machine.ts";
import { comesTrue } from "./patience.ts";
import { ctl, printed, type Site } from "./site.ts";

export interface Scene {
  site: Site;
  client: Client;
  ledger: Ledger;
}

interface Finding {
  check: string;
  level: string;
  message: string;
  nodes: string | null;
  fix: string | null;
}

interface NodeFault {
  kind: string;
  cause: string;
  remedy: string;
}

async function rows<Row>(...args: string[]): Promise<Row[]> {
  const lines = (await printed(ctl([...args, "--json"]))).split("\n");
  return lines.filter(Boolean).map((line) => JSON.parse(line));
}

const doctorsFaults = async (): Promise<Finding[]> =>
  (await rows<Finding>("doctor")).filter(({ level }) => level === "fault");

const isRaised = (metrics: string, name: string, ...labels: string[]): boolean =>
  metrics
    .split("\n")
    .some((line) => line.startsWith(name) && line.endsWith(" 1") && labels.every((label) => line.includes(label)));

export function noteVerdict(ledger: Ledger, part: string, verdict: EntryOf<"examined">["verdict"], detail = ""): void {
  if (verdict !== "works") ledger.say(`${part} is ${verdict}: ${detail}`);
  ledger.note({ type: "examined", part, verdict, detail });
}

let probes = 0;

/** Returns a function that tells whether a job has succeeded on the node since. It keeps one under way. */
function probe(client: Client, node: string): () => Promise<boolean> {
  const name = `probe-${++probes}`;
  let id: string | undefined;
  return async () => {
    id ??= (await submitJob(client, ["true"], { name, queue: OPEN_QUEUE, targets: node })).id;
    const detail = await showJob(client, id).catch((error: unknown) => {
      if (isOutage(error)) throw error;
    });
    const state = detail?.job.name === name ? detail.job.state : "lost";
    if (hasEnded(state)) id = undefined;
    return state === "succeeded";
  };
}

/** The node's fault, if it has one. Throws unless `node ls`, `doctor` and the metric all tell of it. */
async function namedFault({ site, client }: Scene, node: string): Promise<NodeFault | undefined> {
  if (!(await listNodes(client, [node]))[0]?.faults.length) return undefined;
  const listing = rows<{ state: string; faults: NodeFault[] }>("node", "ls", node);
  const [[row], findings, metrics] = await Promise.all([listing, doctorsFaults(), site.metrics()]);
  const fault = row?.faults[0];
  if (!fault?.cause || !fault.remedy || row?.state === "up") throw new Error(`node ls gives ${JSON.stringify(row)}`);
  const tells = ({ message, fix, nodes }: Finding): boolean =>
    message.includes(fault.cause) && fix === fault.remedy && [...NodeSet.parse(nodes ?? "")].includes(node);
  if (!findings.some(tells)) throw new Error(`doctor does not say: ${fault.cause}`);
  if (!isRaised(metrics, "ctl_controller_node_fault", `node="${node}"`, `kind="${fault.kind}"`)) {
    throw new Error(`no metric says: ${fault.cause}`);
  }
  return fault;
}

/** Waits until the node runs a job, or its fault is named. Returns that fault. */
export async function examineNode(scene: Scene, node: string): Promise<NodeFault | undefined> {
  const works = probe(scene.client, node);
  let fault: NodeFault | undefined;
  let detail = "it runs no job, and has no fault";
  const settled = await comesTrue(async () => {
    if (await works()) return true;
    fault = await namedFault(scene, node).catch((error: unknown) => {
      detail = `it runs no job, and ${messageOf(error)}`;
      return undefined;
    });
    return fault;
  });
  if (fault) noteVerdict(scene.ledger, node, "named", `${fault.cause}: ${fault.remedy}`);
  else noteVerdict(scene.ledger, node, settled ? "works" : "silent", settled ? "" : detail);
  return fault;
}

/** For when nothing harms the node any more. If it has a fault, the commands that its remedy quotes are run there. */
export async function mendNode(scene: Scene, node: string): Promise<void> {
  const { site, client, ledger } = scene;
  const fault = await examineNode(scene, node);
  if (!fault) return;
  const env = { PATH: ENV.PATH, CTL_HOME: site.machine(node).home };
  for (const [, command = ""] of fault.remedy.matchAll(/`(.+?)`/g)) {
    await comesTrue(async () => {
      for await (const event of await client.run(node, ["sh", "-c", command], { via: "bus", env })) {
        if (event.type === "ended" && event.result.exitCode !== null) return true;
      }
      return false;
    });
  }
  const helped = await comesTrue(probe(client, node));
  noteVerdict(ledger, node, helped ? "works" : "stuck", helped ? "" : `${fault.cause}: ${fault.remedy}`);
}

/** For when all works: no fault may stay. The nodes that the load enrols never connect, and do not count. */
export async function examineCluster({ site, ledger }: Scene): Promise<void> {
  let left: Finding[] = [];
  const concernsSite = ({ nodes }: Finding): boolean =>
    nodes === null || [...NodeSet.parse(nodes)].some((node) => site.nodes.includes(node));
  const isClear = await comesTrue(async () => {
    left = (await doctorsFaults()).filter(concernsSite);
    return left.length === 0;
  });
  noteVerdict(ledger, "the cluster", isClear ? "works" : "stuck", left.map(({ message }) => message).join("; "));
}

/** Waits until the loss of the whole state is named. Returns the remedy, or nothing if it is not named. */
export async function examineState({ site, ledger }: Scene): Promise<string | undefined> {
  let findings: Finding[] = [];
  let found: Finding | undefined;
  const isNamed = await comesTrue(async () => {
    findings = await doctorsFaults();
    found = findings.find(({ check, fix }) => check === "state" && fix);
    return found && isRaised(await site.metrics(), "ctl_controller_state_fault");
  });
  const silence = found ? "no metric tells of it" : `doctor finds [${findings.map(({ message }) => message)}]`;
  noteVerdict(
    ledger,
    "the state",
    isNamed ? "named" : "silent",
    isNamed ? `${found?.message}: ${found?.fix}` : silence,
  );
  return (isNamed && found?.fix) || undefined;
}
