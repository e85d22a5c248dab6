// One identity on the bus, stored as a NATS .creds file: a signed JWT, and the seed of the key that it names.
import { generateKeys, isKey, isSeed, type KeyPair } from "./nkey.ts";
import { damaged, isRecord, readText } from "./stored.ts";
import type { Role } from "./subjects.ts";

export interface Credential {
  role: Role;
  name: string;
  /** The public key, by which the credential is revoked. */
  key: string;
  jwt: string;
  seed: string;
}

const ROLES: Role[] = ["user", "node", "token", "controller", "system"];

export function newKeyPair(): Promise<KeyPair> {
  return generateKeys("user");
}

export function isUserKey(text: string): boolean {
  return isKey("user", text);
}

/** The JWT's name claim. */
export function labelOf(role: Role, name: string): string {
  return `${role}:${name}`;
}

export function formatCredential(jwt: string, seed: string): string {
  const block = (title: string, body: string): string =>
    `-----BEGIN ${title}-----\n${body}\n------END ${title}------\n`;
  return `${block("NATS USER JWT", jwt)}\n${block("USER NKEY SEED", seed)}`;
}

/** Unverified. */
export function claimsOf(jwt: string): unknown {
  try {
    return JSON.parse(Buffer.from(jwt.split(".")[1] ?? "", "base64url").toString());
  } catch {
    // The caller reports it, with the file's name.
    return undefined;
  }
}

/** The key of the account that a credential is for, which tells one cluster from another. */
export function accountOf({ jwt }: Credential): string {
  const claims = claimsOf(jwt);
  return isRecord(claims) && isRecord(claims.nats) ? String(claims.nats.issuer_account) : "";
}

export function readCredential(file: string): Credential {
  return parseCredential(readText(file), file);
}

/** `file` names the text in errors. */
export function parseCredential(text: string, file: string): Credential {
  const block = (title: string): string => new RegExp(`BEGIN ${title}-+\\s+(\\S+)`).exec(text)?.[1] ?? "";
  const jwt = block("NATS USER JWT");
  const seed = block("USER NKEY SEED");
  const claims = claimsOf(jwt);
  if (!isRecord(claims) || typeof claims.sub !== "string") throw damaged(file, "it holds no valid JWT");
  if (!isSeed("user", seed)) throw damaged(file, "it holds no valid key");
  const label = String(claims.name);
  const role = ROLES.find((role) => label.startsWith(labelOf(role, "")));
  if (!role) throw damaged(file, "ctl did not issue it");
  return { role, name: label.slice(labelOf(role, "").length), key: claims.sub, jwt, seed };
}
