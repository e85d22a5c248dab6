// A join token as one file: where the brokers and gateways are, their CAs, and a credential that can only ask to join.

import { existsSync } from "node:fs";
import { open, rm } from "node:fs/promises";
import { dirname } from "node:path";
import type { Client } from "../../client/client.ts";
import { chooseWay, listWays, waysFor } from "../../client/gateways.ts";
import { verbs } from "../../proto/api.ts";
import { formatCredential, newKeyPair, parseCredential } from "../../proto/credential.ts";
import { syncPath } from "../../proto/durable.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { type Cluster, isAddress, type Profile } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { damaged, formatRecord, isRecord, readRecord } from "../../proto/stored.ts";

export async function createToken(
  client: Client,
  nodes: string,
  lifetimeMs: number,
  file: string,
): Promise<wire.JoinToken> {
  const { servers, ca } = client.profile;
  const handle = await open(file, "wx", 0o600).catch((error: unknown) => {
    if (codeOf(error) === "EEXIST")
      throw new UsageError(`${file} exists, and ctl overwrites no credential: name another file`);
    throw new UsageError(`cannot write ${file}: ${messageOf(error)}`);
  });
  try {
    const { key, seed } = await newKeyPair();
    const ways = await listWays(client);
    const { token, jwt } = await client.ask(verbs.tokenCreate, { key, nodes, lifetimeMs });
    const gateways = waysFor(token?.nodes ?? "", ways);
    await handle.writeFile(formatRecord({ servers, ca, gateways, credential: formatCredential(jwt, seed) }));
    for (const path of [file, dirname(file)]) syncPath(path);
    return new wire.JoinToken(token ?? {});
  } catch (error) {
    await rm(file, { force: true });
    throw error;
  } finally {
    await handle.close();
  }
}

/** `source` names the record in errors. */
export function clusterIn({ servers, ca, gateway }: Record<string, unknown>, source: string): Cluster {
  if (!Array.isArray(servers) || servers.length === 0 || !servers.every(isAddress)) {
    throw damaged(source, '"servers" must be a list such as ["head1:4222"]');
  }
  if (typeof ca !== "string" || !ca.includes("-----BEGIN CERTIFICATE-----")) throw damaged(source, "it holds no CA");
  return { servers, ca, gateway: typeof gateway === "string" ? gateway : undefined };
}

/** Leads through the gateway that served `node` when the token was made, if any did. */
export function readToken(file: string, node: string): Profile {
  if (!existsSync(file)) throw new UsageError(`there is no file ${file}: make one with \`ctl token create\``);
  const record = readRecord(file);
  const ways = (Array.isArray(record.gateways) ? record.gateways : []).map((way: unknown) => {
    if (!isRecord(way) || typeof way.nodes !== "string") throw damaged(file, "a gateway has no nodes");
    return { ...clusterIn(way, file), nodes: way.nodes };
  });
  const cluster = chooseWay(clusterIn(record, file), ways)(node);
  const credential = parseCredential(String(record.credential), file);
  if (credential.role !== "token") throw damaged(file, "it holds no join token");
  return { ...cluster, credential };
}
