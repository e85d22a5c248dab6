// The controller's part of a CTL_HOME: its own credentials, and the keys with which it issues and revokes others'.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { accountClaims, signClaims, userClaims } from "./claims.ts";
import { isUserKey, readCredential } from "./credential.ts";
import { UsageError } from "./errors.ts";
import { noCluster, type Profile, readCluster } from "./home.ts";
import { checkName } from "./names.ts";
import { deriveSeed, isKey, isSeed, type Signer, signerOf } from "./nkey.ts";
import { damaged, readRecord } from "./stored.ts";
import type { Role } from "./subjects.ts";

export interface Authority {
  accountKey: string;
  /** A JWT that lets the holder of `key` act as that role and name. */
  mint(role: Role, name: string, key: string): Promise<string>;
  /**
   * The signing key that vouches for `key` alone. Leaving it out of the account's JWT shuts `key` out for good, and
   * unlike a revocation leaves nothing to remember.
   */
  issuerOf(key: string): string;
  /** As `mint`, but signed by `issuerOf(key)`. `expires` is in milliseconds since 1970. */
  mintAlone(role: Role, name: string, key: string, expires?: number): string;
  /** The account's JWT, for `subjects.claimsUpdate`. It replaces the last, so name every key ever revoked, and every issuer in use. */
  accountJwt(revokedKeys: Iterable<string>, issuers?: string[]): Promise<string>;
}

export interface ControllerHome {
  profile: Profile;
  system: Profile;
  authority: Authority;
  admin: { name: string; key: string };
}

/** The fields of `CONTROLLER_FILES.authority`. */
export interface AuthorityRecord {
  accountKey: string;
  accountSigningSeed: string;
  operatorSigningSeed: string;
  adminName: string;
  adminKey: string;
}

export const CONTROLLER_FILES = {
  credential: "controller/credential",
  system: "controller/system-credential",
  authority: "controller/authority.json",
};

function readAuthorityRecord(file: string): AuthorityRecord {
  const record = readRecord(file);
  const field = (name: keyof AuthorityRecord, isValid: (text: string) => boolean): string => {
    const value = record[name];
    if (typeof value === "string" && isValid(value)) return value;
    throw damaged(file, `"${name}" is missing or wrong`);
  };
  return {
    accountKey: field("accountKey", (text) => isKey("account", text)),
    accountSigningSeed: field("accountSigningSeed", (text) => isSeed("account", text)),
    operatorSigningSeed: field("operatorSigningSeed", (text) => isSeed("operator", text)),
    adminName: field("adminName", (text) => text !== ""),
    adminKey: field("adminKey", isUserKey),
  };
}

function authorityOf({ accountKey, accountSigningSeed, operatorSigningSeed }: AuthorityRecord): Authority {
  const account = signerOf("account", accountSigningSeed);
  const operator = signerOf("operator", operatorSigningSeed);
  const issuerFor = (key: string): Signer => signerOf("account", deriveSeed("account", accountSigningSeed, key));
  return {
    accountKey,
    issuerOf: (key) => issuerFor(key).key,
    mintAlone: (role, name, key, expires) =>
      signClaims(issuerFor(key), {
        ...userClaims(accountKey, role, name, key),
        exp: expires && Math.ceil(expires / 1000),
      }),
    async mint(role, name, key) {
      checkName(role === "node" ? "node" : "user", name);
      if (!isUserKey(key)) throw new UsageError(`the key given for ${name} is not a NATS user key`);
      return signClaims(account, userClaims(accountKey, role, name, key));
    },
    accountJwt: async (revokedKeys, issuers) =>
      signClaims(operator, accountClaims(accountKey, account.key, revokedKeys, issuers)),
  };
}

export async function readControllerHome(folder: string): Promise<ControllerHome> {
  const cluster = readCluster(folder);
  if (!cluster) throw noCluster(folder, "controller");
  if (!existsSync(join(folder, "controller"))) {
    throw new UsageError(`${folder} holds no controller keys: set CTL_HOME to the folder made by \`ctl init\``);
  }
  const record = readAuthorityRecord(join(folder, CONTROLLER_FILES.authority));
  return {
    profile: { ...cluster, credential: readCredential(join(folder, CONTROLLER_FILES.credential)) },
    system: { ...cluster, credential: readCredential(join(folder, CONTROLLER_FILES.system)) },
    authority: authorityOf(record),
    admin: { name: record.adminName, key: record.adminKey },
  };
}
