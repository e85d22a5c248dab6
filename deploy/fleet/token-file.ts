// A join token as one file: where the brokers are, the CA, and a credential that can only ask to join.
import { existsSync } from "node:fs";
import { open, rm } from "node:fs/promises";
import type { Client } from "../../client/client.ts";
import { verbs } from "../../proto/api.ts";
import { formatCredential, newKeyPair, parseCredential } from "../../proto/credential.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { type Cluster, isAddress, type Profile } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { damaged, formatRecord, readRecord } from "../../proto/stored.ts";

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
    const { token, jwt } = await client.ask(verbs.tokenCreate, { key, nodes, lifetimeMs });
    await handle.writeFile(formatRecord({ servers, ca, credential: formatCredential(jwt, seed) }));
    return new wire.JoinToken(token ?? {});
  } catch (error) {
    await rm(file, { force: true });
    throw error;
  } finally {
    await handle.close();
  }
}

/** `source` names the record in errors. */
export function clusterIn({ servers, ca }: Record<string, unknown>, source: string): Cluster {
  if (!Array.isArray(servers) || servers.length === 0 || !servers.every(isAddress)) {
    throw damaged(source, '"servers" must be a list such as ["head1:4222"]');
  }
  if (typeof ca !== "string" || !ca.includes("-----BEGIN CERTIFICATE-----")) throw damaged(source, "it holds no CA");
  return { servers, ca };
}

export function readToken(file: string): Profile {
  if (!existsSync(file)) throw new UsageError(`there is no file ${file}: make one with \`ctl token create\``);
  const record = readRecord(file);
  const cluster = clusterIn(record, file);
  const credential = parseCredential(String(record.credential), file);
  if (credential.role !== "token") throw damaged(file, "it holds no join token");
  return { ...cluster, credential };
}
