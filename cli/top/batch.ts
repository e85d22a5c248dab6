// Reports on standard output, for scripts.
import type { Client } from "../../client/client.ts";
import type { NodeResult } from "../../client/events.ts";
import type { Reach } from "../../client/reach.ts";
import { type Inventory, readInventory } from "../../client/top/inventory.ts";
import { startSampling } from "../../client/top/samples.ts";
import { fold } from "../../nodeset/index.ts";
import { wire } from "../../proto/messages.ts";
import { matches } from "../../proto/procfs.ts";
import { exitStatusOf, summarise } from "../output/summary.ts";
import { print } from "../output/writer.ts";
import { printLoad, printProcesses, type Reported } from "./report.ts";

export interface BatchOptions {
  mode: "proc" | "load";
  reach: Reach;
  intervalMs: number;
  count: number;
  limit: number | undefined;
  filter: string;
  json: boolean;
}

// Of each node, when no number of rows is asked for.
const USUAL_ROWS = 20;

async function printReport(
  all: Reported[],
  inventory: Inventory,
  { mode, limit, filter, json }: BatchOptions,
): Promise<void> {
  const isMatch = ({ node, sample }: Reported): boolean =>
    mode === "proc" ? Boolean(sample?.rows.length) : matches(filter, node);
  if (filter && !all.some(isMatch)) await print("stderr", `ctl: --filter ${filter} matches nothing\n`);
  if (mode === "proc") return printProcesses(all, limit ?? USUAL_ROWS, limit, json);
  const nodes = all.filter(({ node, result }) => result?.status !== "denied" && matches(filter, node));
  return printLoad(nodes.slice(0, limit), inventory, json);
}

/** Returns the exit status. */
export async function printBatch(client: Client, nodes: string[], options: BatchOptions): Promise<number> {
  const { mode, reach, intervalMs, count, limit = USUAL_ROWS, filter } = options;
  const watch = new wire.Watch({
    intervalMs,
    firstMs: intervalMs,
    count,
    ...(mode === "proc" && { rows: limit, filter }),
  });
  const inventory = mode === "load" ? await readInventory(client, reach) : new Map();
  const sampling = await startSampling(client, fold(nodes), watch, reach);
  const queues = new Map(sampling.nodes.map((node): [string, wire.Sample[]] => [node, []]));
  const results = new Map<string, NodeResult>();
  // The nodes that the next report waits for.
  const awaited = new Set(sampling.nodes);
  let printed = 0;
  for await (const event of sampling.events) {
    if ("sample" in event) queues.get(event.node)?.push(event.sample);
    else results.set(event.node, event.result);
    awaited.delete(event.node);
    while (awaited.size === 0 && printed < count) {
      const all = [...queues].map(([node, queue]) => ({ node, sample: queue.shift(), result: results.get(node) }));
      if (printed > 0 && !all.some(({ sample }) => sample)) break;
      if (printed++ > 0 && !options.json) await print("stdout", "\n");
      await printReport(all, inventory, options);
      for (const [node, queue] of queues) if (queue.length === 0 && !results.has(node)) awaited.add(node);
    }
  }
  await print("stderr", summarise([...results.values()]));
  return exitStatusOf([...results.values()]);
}
