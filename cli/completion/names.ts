import { setTimeout as delay } from "node:timers/promises";
import { Cluster } from "../../client/bus/cluster.ts";
import { Groups } from "../../client/groups.ts";
import { recallGroups } from "../../client/route/known-groups.ts";
import { NodeSet } from "../../nodeset/index.ts";
import { discoverSources } from "../../nodeset/inventory/discover.ts";
import { homeFolder } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";

// Someone is waiting at the keyboard. After this, the names are those last seen.
const PATIENCE_MS = 700;
const MAX_NODES = 100_000;

async function lookUp(use: (groups: Groups) => string[]): Promise<string[]> {
  const cluster = new Cluster(homeFolder());
  const controller = async (): Promise<{ directory: wire.Directory }> => {
    // An outage is not worth a word in the middle of a command line.
    const live = await Promise.race([cluster.directory().catch(() => undefined), delay(PATIENCE_MS)]);
    return { directory: live ?? recallGroups(cluster.home)?.directory ?? new wire.Directory() };
  };
  const origins = { controller: cluster.configured ? controller : undefined, local: discoverSources, notice() {} };
  return new Groups(origins, {}).using(use);
}

export const groupNames = (): Promise<string[]> => lookUp((groups) => groups.list());

/** Completes the last term of a node set. */
export async function nodeSets(typed: string): Promise<string[]> {
  const [, head = "", term = ""] = /^(.*[,!&^])?(.*)$/s.exec(typed) ?? [];
  const source = /^@([^:]+):/.exec(term)?.[1];
  const names = await lookUp((groups) => {
    if (term.startsWith("@")) return groups.list(source).map((name) => `@${source ? `${source}:` : ""}${name}`);
    const nodes = NodeSet.parse("@*", { groups }).slice(0, MAX_NODES);
    return [...(term ? [] : groups.list().map((name) => `@${name}`)), ...nodes];
  });
  return names.map((name) => head + name);
}
