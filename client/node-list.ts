import { NodeSet } from "../nodeset/index.ts";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import type { Client } from "./client.ts";

const NAMES_PER_REQUEST = 5000;

/** The enrolled nodes among `names`, or all that the caller may use. */
export async function listNodes(client: Client, names?: string[]): Promise<wire.NodeInfo[]> {
  const asked = names ?? [...NodeSet.parse((await client.cluster.directory()).nodes)];
  const found: wire.NodeInfo[] = [];
  for (let done = 0; done < asked.length; ) {
    const nodes = asked.slice(done, done + NAMES_PER_REQUEST);
    const page = await client.ask(verbs.nodeList, { nodes, paged: true });
    for (const info of page.nodes) found.push(new wire.NodeInfo(info));
    done += nodes.length - page.left;
  }
  return found;
}
