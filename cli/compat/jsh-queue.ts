// What jsd did as it started: the queue that hands out the nodes, and their scores.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Client } from "../../client/client.ts";
import { benchNodes } from "../../client/jobs/nodes.ts";
import { listQueues, type Queue, setQueue } from "../../client/jobs/queues.ts";
import type { Reach } from "../../client/reach.ts";
import { fold, NodeSet } from "../../nodeset/index.ts";
import { DeniedError, messageOf } from "../../proto/errors.ts";
import { summarise } from "../output/summary.ts";
import { sayUnused } from "./queue-parser.ts";

export const JSD_QUEUE = "jsd";
const SETTINGS = { policy: "fastest", exclusive: "true" };
const SET_UP = `ctl queue set ${JSD_QUEUE} policy=fastest exclusive=true`;
const FORMAT = 1;

/** The nodes whose stored score came from this command, as far as this caller knows. */
function recallMeasured(path: string, command: string): string[] {
  try {
    const record = JSON.parse(readFileSync(path, "utf8"));
    return record.format === FORMAT && record.command === command ? [...NodeSet.parse(record.nodes)] : [];
  } catch {
    // Without a readable record, the nodes are measured again.
    return [];
  }
}

async function measure(client: Client, nodes: string[], reach: Reach, command: string, queue?: Queue): Promise<void> {
  const path = join(client.cluster.home, "jsd-bench.json");
  const known = new Set(queue ? recallMeasured(path, command) : []);
  const unknown = nodes.filter((node) => !known.has(node));
  const ways = unknown.length > 0 ? await client.ways(fold(unknown), reach) : [];
  const due = ways.filter(({ transport }) => transport === "bus").map(({ node }) => node);
  if (due.length === 0) return;
  // This changes nothing, and refuses all but an admin before the benchmark has loaded every node.
  if (queue) await setQueue(client, JSD_QUEUE, { policy: queue.settings.policy ?? "" });
  const results = (await benchNodes(client, fold(due), { ...reach, command })).map(({ result }) => result);
  const failures = summarise(results);
  if (failures) console.error(`jsh: where JSD_BENCH_CMD failed, the earlier score stays:\n${failures.trimEnd()}`);
  for (const { node, status } of results) if (status === "ok") known.add(node);
  try {
    writeFileSync(path, `${JSON.stringify({ format: FORMAT, command, nodes: fold([...known]) })}\n`);
  } catch (error) {
    console.error(`jsh: JSD_BENCH_CMD will run again next time: ${messageOf(error)}`);
  }
}

export async function prepareQueue(client: Client, nodes: string[], reach: Reach): Promise<void> {
  const queue = (await listQueues(client)).find(({ name }) => name === JSD_QUEUE);
  const command = process.env.JSD_BENCH_CMD?.trim();
  try {
    if (!queue) await setQueue(client, JSD_QUEUE, SETTINGS);
    if (command) await measure(client, nodes, reach, command, queue);
  } catch (error) {
    if (!(error instanceof DeniedError)) throw error;
    if (!queue) throw new DeniedError(`there is no queue ${JSD_QUEUE} yet; ask an admin to run: ${SET_UP}`);
    sayUnused("jsh", "JSD_BENCH_CMD", "only an admin stores scores, with `ctl node bench --command`");
  }
  if (queue && Object.entries(SETTINGS).some(([key, value]) => queue.settings[key] !== value)) {
    console.error(`jsh: queue ${JSD_QUEUE} does not give each command the fastest node to itself; to mend: ${SET_UP}`);
  }
}
