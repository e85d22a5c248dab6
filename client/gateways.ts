// Which way a node reaches the brokers: through the gateway that serves it, or else directly.
import { createHash } from "node:crypto";
import { NodeSet } from "../nodeset/index.ts";
import { verbs } from "../proto/api.ts";
import type { Cluster } from "../proto/home.ts";
import { wire } from "../proto/messages.ts";
import type { Client } from "./client.ts";

export interface Way extends Cluster {
  nodes: string;
}

export async function listGateways(client: Client): Promise<wire.Gateway[]> {
  return (await client.ask(verbs.gatewayList, {})).gateways.map((gateway) => new wire.Gateway(gateway));
}

export function wayThrough({ name, nodes, servers, ca }: Pick<wire.Gateway, "name" | "nodes" | "servers" | "ca">): Way {
  const digest = createHash("sha256")
    .update(`${servers} ${ca.replace(/\s/g, "")}`)
    .digest("hex");
  return { nodes, servers, ca, gateway: `${name}-${digest.slice(0, 12)}` };
}

export async function listWays(client: Client): Promise<Way[]> {
  return (await listGateways(client)).map(wayThrough);
}

export function chooseWay(direct: Cluster, ways: Way[]): (node: string) => Cluster {
  const sets = ways.map((way) => NodeSet.parse(way.nodes, { ignoreCase: true }));
  return (node) => ways[sets.findIndex((set) => set.has(node))] ?? direct;
}

/** Of these ways, the ones that any of the nodes takes. */
export function waysFor(nodes: string, ways: Way[]): Way[] {
  const set = NodeSet.parse(nodes, { ignoreCase: true });
  return ways.filter((way) => set.intersection(NodeSet.parse(way.nodes)).size > 0);
}
