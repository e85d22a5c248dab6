// A CTL_HOME: where the brokers are, the CA that vouches for them, and the caller's credential.

import { existsSync, mkdirSync, statSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { type Credential, formatCredential, readCredential } from "./credential.ts";
import { syncPath } from "./durable.ts";
import { CtlError, codeOf, UsageError } from "./errors.ts";
import { damaged, formatRecord, readRecord, readText } from "./stored.ts";
import type { Role } from "./subjects.ts";

export interface Cluster {
  /** Each is `host:port`. */
  servers: string[];
  /** In PEM form. */
  ca: string;
  /** Where `ca` was read. */
  caFile?: string;
  /** Made by `ctl dev up`: the node names are made up, so ssh cannot reach them. */
  dev?: boolean;
  /** Where gateways reach the brokers, if they may. */
  uplinks?: string[];
  /** Set if `servers` and `ca` are a gateway's: its name, and a digest of the two. */
  gateway?: string;
}

export interface Profile extends Cluster {
  credential: Credential;
}

export const HOME_FILES = { cluster: "cluster.json", ca: "ca.pem", credential: "credential" };
export const SYSTEM_HOME = "/etc/ctl";

const HOW_TO_GET: Record<Role, string> = {
  user: "a folder made by `ctl user add`, `ctl init` or `ctl dev up`",
  node: "this node's folder, made by `ctl node add NODES --out FOLDER`",
  token: "a folder with a join token",
  controller: "the folder made by `ctl init`",
  system: "the folder made by `ctl init`",
};

export function isConfigured(folder: string): boolean {
  try {
    statSync(join(folder, HOME_FILES.cluster));
    return true;
  } catch (error) {
    // A folder that we may not enter is not an empty one: reading it gives the right message.
    return codeOf(error) !== "ENOENT";
  }
}

export function homeFolder(): string {
  if (process.env.CTL_HOME) return resolve(process.env.CTL_HOME);
  const own = join(homedir(), ".config", "ctl");
  const exists = (folder: string): boolean => existsSync(join(folder, HOME_FILES.cluster));
  return !exists(own) && exists(SYSTEM_HOME) ? SYSTEM_HOME : own;
}

export function isAddress(value: unknown): value is string {
  return typeof value === "string" && /^(tls:\/\/|nats:\/\/)?([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?$/i.test(value);
}

/** Undefined if no cluster is configured in the folder. */
export function readCluster(folder: string): Cluster | undefined {
  if (!isConfigured(folder)) return undefined;
  const file = join(folder, HOME_FILES.cluster);
  const { servers, dev, uplinks, gateway } = readRecord(file);
  if (!Array.isArray(servers) || servers.length === 0 || !servers.every(isAddress)) {
    throw damaged(file, '"servers" must be a list such as ["head1:4222"]');
  }
  if (uplinks !== undefined && !(Array.isArray(uplinks) && uplinks.every(isAddress))) {
    throw damaged(file, '"uplinks" must be a list such as ["head1:7422"]');
  }
  const caFile = join(folder, HOME_FILES.ca);
  const ca = readText(caFile);
  // Given an empty CA, TLS would trust the public ones.
  if (!ca.includes("-----BEGIN CERTIFICATE-----")) throw damaged(caFile, "it holds no certificate");
  return {
    servers,
    ca,
    caFile,
    dev: dev === true,
    uplinks,
    gateway: typeof gateway === "string" ? gateway : undefined,
  };
}

/** Undefined if no cluster is configured in the folder. */
export function readProfile(folder: string): Profile | undefined {
  const cluster = readCluster(folder);
  return cluster && { ...cluster, credential: readCredential(join(folder, HOME_FILES.credential)) };
}

export function noCluster(folder: string, role: Role): UsageError {
  return new UsageError(`no cluster is configured in ${folder}: set CTL_HOME to ${HOW_TO_GET[role]}`);
}

export function requireProfile(folder: string, role: Role): Profile {
  const profile = readProfile(folder);
  if (!profile) throw noCluster(folder, role);
  const held = profile.credential;
  if (held.role === role) return profile;
  throw new UsageError(
    `${folder} holds the credential of the ${held.role} ${held.name}, and this needs a ${role}'s: ` +
      `set CTL_HOME to ${HOW_TO_GET[role]}`,
  );
}

export function formatCluster({ servers, dev, uplinks, gateway }: Cluster): string {
  return formatRecord({ servers, dev: dev || undefined, uplinks: uplinks?.length ? uplinks : undefined, gateway });
}

/** Puts what `writeHome` wrote on the disk. For many, it is quicker to write all of them first. */
export function syncHome(folder: string): void {
  for (const name of Object.values(HOME_FILES)) syncPath(join(folder, name));
  for (const path of [folder, dirname(folder)]) syncPath(path);
}

/** Refuses to overwrite. */
export function writeHome(folder: string, from: Cluster, jwt: string, seed: string): void {
  const taken = Object.values(HOME_FILES).find((name) => existsSync(join(folder, name)));
  if (taken) throw new CtlError(`${join(folder, taken)} exists, and ctl overwrites no credential: name another folder`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  writeFileSync(join(folder, HOME_FILES.credential), formatCredential(jwt, seed), { flag: "wx", mode: 0o600 });
  writeFileSync(join(folder, HOME_FILES.ca), from.ca, { flag: "wx" });
  // Last, because it is what marks the folder as configured.
  writeFileSync(join(folder, HOME_FILES.cluster), formatCluster(from), { flag: "wx" });
}
