// A dev cluster with three brokers, and which daemon is connected to which.
import { readFileSync } from "node:fs";
import { jetstreamManager } from "@nats-io/jetstream";
import { readControllerHome } from "../../proto/authority.ts";
import { connectBus } from "../../proto/connect.ts";
import { type Cluster, jsonLines, until } from "./cluster.ts";

export async function leadingController(cluster: Cluster): Promise<string> {
  const status = async () => jsonLines((await cluster.ctl(["dev", "status", "--json"])).stdout);
  return until(async () => (await status()).find(({ leader }) => leader)?.name);
}

/** The broker that leads the stream, once both others have caught up with it. */
export async function leadingBroker({ home }: Cluster): Promise<string> {
  const bus = await connectBus((await readControllerHome(home)).profile);
  const { streams } = await jetstreamManager(bus, { checkAPI: false, timeout: 1000 });
  return until(async () => {
    const { leader, replicas = [] } = (await streams.info("CTL_LOG").catch(() => undefined))?.cluster ?? {};
    return replicas.filter(({ current, offline }) => current && !offline).length === 2 ? leader : undefined;
  }).finally(() => bus.close());
}

export function linesOf(file: string): string[] {
  return readFileSync(file, { encoding: "utf8", flag: "a+" }).split("\n").filter(Boolean).sort();
}
