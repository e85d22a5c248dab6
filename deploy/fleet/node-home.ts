// On a node: makes its key, which never leaves it, and turns that into a CTL_HOME once the cluster has vouched for it.

import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { accountOf, formatCredential, newKeyPair, parseCredential } from "../../proto/credential.ts";
import { syncPath } from "../../proto/durable.ts";
import { CtlError, UsageError } from "../../proto/errors.ts";
import {
  type Cluster,
  formatCluster,
  HOME_FILES,
  isConfigured,
  type Profile,
  requireProfile,
} from "../../proto/home.ts";
import { tokenOf } from "../../proto/names.ts";
import { isSeed, type KeyPair, signerOf } from "../../proto/nkey.ts";
import { damaged, formatRecord, readRecord } from "../../proto/stored.ts";

const PENDING_KEY = "pending-key.json";

/** It is on disk when this returns, so that no later file or deletion can overtake it. */
function replace(file: string, text: string, mode: number): void {
  writeFileSync(`${file}.new`, text, { mode, flush: true });
  renameSync(`${file}.new`, file);
  syncPath(dirname(file));
}

/** What the folder holds already. Throws if that is anything but this node's credential in the cluster's account. */
export function presentProfile(home: string, node: string, account: string): Profile | undefined {
  if (!isConfigured(home)) return undefined;
  const profile = requireProfile(home, "node");
  if (accountOf(profile.credential) !== account)
    throw new UsageError(`${home} belongs to another cluster: use another folder`);
  const { name } = profile.credential;
  if (tokenOf(name) === tokenOf(node)) return profile;
  throw new UsageError(`${home} belongs to the node ${name}: give ${node} a folder of its own`);
}

/** The key that waits for a credential. It is kept, so that an enrolment that was cut short can be repeated. */
export async function pendingKey(home: string): Promise<KeyPair> {
  const file = join(home, PENDING_KEY);
  mkdirSync(home, { recursive: true, mode: 0o700 });
  if (!existsSync(file)) replace(file, formatRecord({ seed: (await newKeyPair()).seed }), 0o600);
  const { seed } = readRecord(file);
  if (typeof seed !== "string" || !isSeed("user", seed)) throw damaged(file, "it holds no valid key");
  return { seed, key: signerOf("user", seed).key };
}

export function dropPendingKey(home: string): void {
  rmSync(join(home, PENDING_KEY), { force: true });
}

export function saveWay(folder: string, cluster: Cluster): void {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  replace(join(folder, HOME_FILES.ca), cluster.ca, 0o644);
  // Last, because it is what marks the folder as configured.
  replace(join(folder, HOME_FILES.cluster), formatCluster(cluster), 0o644);
}

export async function saveCredential(home: string, node: string, cluster: Cluster, jwt: string): Promise<void> {
  const { key, seed } = await pendingKey(home);
  const text = formatCredential(jwt, seed);
  const given = parseCredential(text, "the controller's answer");
  if (given.key !== key || given.role !== "node" || tokenOf(given.name) !== tokenOf(node)) {
    throw new CtlError(`the credential that came is not for the key of ${node}: try again`);
  }
  replace(join(home, HOME_FILES.credential), text, 0o600);
  saveWay(home, cluster);
  dropPendingKey(home);
}
