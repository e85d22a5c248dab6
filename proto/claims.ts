// The JWTs from which the broker learns who exists and what each may do.
import { createHash } from "node:crypto";
import type { Account, Import, Operator, User } from "@nats-io/jwt";
import { labelOf } from "./credential.ts";
import type { Signer } from "./nkey.ts";
import { permissionsOf, type Role, subjects } from "./subjects.ts";

export type Claims = { name: string; sub: string; iat?: number; exp?: number } & (
  | { type: "operator"; nats: Partial<Operator> }
  | { type: "account"; nats: Partial<Account> }
  | { type: "user"; nats: Partial<User> }
);

// A limit that is left out means zero.
export const UNLIMITED = { subs: -1, data: -1, payload: -1 };
export const ACCOUNT_LIMITS = { ...UNLIMITED, conn: -1, leaf: 0, imports: -1, exports: -1, wildcards: true };
const STORAGE_LIMITS = { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };
// A revocation covers the JWTs issued up to its time. The year 9999 makes that all of them, whatever the clocks say.
export const FOR_EVER = 253_402_300_799;
// The year 2286 does as well, and takes two digits less in each of thousands of revocations.
const REVOKED_UNTIL = 9_999_999_999;
const TAGS = { retired: "retired:", partial: "partial", through: "through:" };

/** What an account's JWT remembers for a restore. Brokers ignore it. */
export interface Retired {
  /** The fingerprints of signing keys whose credentials were all revoked. */
  retired: string[];
  /** Older ones were left out. */
  isPartial: boolean;
  /** The latest key that its author knew to be revoked. */
  through: string;
}

/** 30 bits of a key. Its first two letters hardly vary. */
export function fingerprintOf(issuer: string): string {
  return issuer.slice(2, 8).toLowerCase();
}

export function readTags(tags: unknown): Retired {
  const all = Array.isArray(tags) ? tags.map(String) : [];
  const after = (prefix: string): string => all.find((tag) => tag.startsWith(prefix))?.slice(prefix.length) ?? "";
  const retired = after(TAGS.retired).match(/.{6}/g) ?? [];
  return { retired, isPartial: all.includes(TAGS.partial), through: after(TAGS.through) };
}

export function signClaims(issuer: Signer, { type, nats, ...head }: Claims): string {
  const part = (value: object): string => Buffer.from(JSON.stringify(value)).toString("base64url");
  const iat = head.iat ?? Math.floor(Date.now() / 1000);
  const claims = { ...head, iat, iss: issuer.key, nats: { ...nats, type, version: 2 } };
  const jti = createHash("sha256").update(JSON.stringify(claims)).digest("base64url");
  const signed = `${part({ typ: "JWT", alg: "ed25519-nkey" })}.${part({ jti, ...claims })}`;
  return `${signed}.${issuer.sign(signed)}`;
}

export function userClaims(account: string, role: Role, name: string, key: string): Claims {
  const { publish, subscribe } = permissionsOf(role, name);
  const nats = {
    ...UNLIMITED,
    issuer_account: account,
    pub: { allow: publish },
    sub: { allow: subscribe },
    // Brokers take a leaf node's word for who sent a message.
    allowed_connection_types: ["STANDARD" as const],
  };
  return { type: "user", name: labelOf(role, name), sub: key, nats };
}

/** For the account that holds all users, nodes and controllers. */
export function accountClaims(
  account: string,
  signingKey: string,
  revoked: string[],
  issuers: string[] = [],
  imports: Import[] = [],
  { retired, isPartial, through }: Retired = readTags([]),
): Claims {
  // The only other accounts that import are the gateways', which name the subjects of their own nodes.
  const toNodes = ["ctl.order.>", "ctl.in.>", "ctl.all.>", "ctl.reply.>", subjects.rollCall, subjects.accountNews];
  const nats = {
    limits: { ...ACCOUNT_LIMITS, ...STORAGE_LIMITS, leaf: -1 },
    exports: [
      ...toNodes.map((subject) => ({ name: "", subject, type: "stream" as const })),
      { name: "", subject: "ctl.out.>", type: "service" as const },
    ],
    imports,
    signing_keys: [signingKey, ...issuers],
    revocations: Object.fromEntries(revoked.map((key) => [key, REVOKED_UNTIL])),
    tags: [TAGS.retired + retired.join(""), TAGS.through + through, ...(isPartial ? [TAGS.partial] : [])],
  };
  return { type: "account", name: "ctl", sub: account, nats };
}
