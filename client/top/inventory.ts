// What the controller knows of the nodes, beside their samples.

import { fold } from "../../nodeset/index.ts";
import { isOutage, UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import type { Client } from "../client.ts";
import { listNodes } from "../node-list.ts";
import type { Reach } from "../reach.ts";
import type { Selection } from "../targets.ts";

/** By the node's name in lower case. */
export type Inventory = Map<string, wire.NodeInfo>;

/** Empty where no controller is asked, or none answers. */
export async function readInventory(client: Client, { via = "auto" }: Reach): Promise<Inventory> {
  if (!client.cluster.configured || (via !== "auto" && via !== "bus")) return new Map();
  try {
    return new Map((await listNodes(client)).map((info) => [info.node.toLowerCase(), info]));
  } catch (error) {
    // The nodes may still be reached over ssh, and the sampling tells of the outage.
    if (isOutage(error)) return new Map();
    throw error;
  }
}

/** In node-set order. With no targets, they are all the nodes within the caller's grant. */
export async function chooseNodes(client: Client, selection: Selection, reach: Reach): Promise<string[]> {
  let { targets } = selection;
  if (targets === undefined && !selection.hostFiles) {
    if (!client.cluster.configured)
      throw new UsageError("no cluster is configured: name the nodes, as in ctl top 'web[1-8]'");
    targets = fold((await listNodes(client)).map(({ node }) => node));
  }
  return (await client.ways({ ...selection, targets }, reach)).map(({ node }) => node);
}
