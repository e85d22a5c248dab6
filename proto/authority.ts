// The controller's part of a CTL_HOME: its own credentials, and the keys with which it issues and revokes others'.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { accountClaims, type Retired, readTags, signClaims, userClaims } from "./claims.ts";
import { claimsOf, isUserKey, readCredential } from "./credential.ts";
import { UsageError } from "./errors.ts";
import { closedEnclaveClaims, type Enclave, enclaveClaims, importsFrom, uplinkClaims } from "./gateway-claims.ts";
import { noCluster, type Profile, readCluster } from "./home.ts";
import { checkName } from "./names.ts";
import { deriveSeed, isKey, isSeed, type Signer, signerOf } from "./nkey.ts";
import { damaged, isRecord, readRecord } from "./stored.ts";
import type { Role } from "./subjects.ts";

export interface Issuer {
  key: string;
  /** A JWT that lets the holder of `key` act as that role and name. `expires` is in milliseconds since 1970. */
  mint(role: Role, name: string, key: string, expires?: number): string;
}

/** What an account's JWT says. `issuedAt` is in milliseconds since 1970, and rounded down to a second. */
export interface AccountNews extends Retired {
  issuedAt: number;
  revoked: string[];
  issuers: string[];
}

/** A gateway's name, and the key of its uplink. */
type Uplink = { name: string; key: string };

export interface Authority {
  accountKey: string;
  /** As an `Issuer` does, but with the signing key that brokers always believe. */
  mint(role: Role, name: string, key: string): Promise<string>;
  /**
   * The signing key for a label. Leaving it out of the account's JWT shuts out all that it has signed, and unlike a
   * revocation leaves nothing to remember.
   */
  issuerOf(label: string): Issuer;
  /** The account's JWT, for `subjects.claimsUpdate`. It replaces the last, so name every issuer in use, and each of their revoked keys. */
  accountJwt(revoked: string[], issuers?: string[], gateways?: Uplink[], more?: Retired & { iat?: number }): string;
  /** Undefined unless this authority has signed it, for the cluster's account. */
  readAccountJwt(jwt: string): AccountNews | undefined;
  /** The JWT of a gateway's own account. `issuedAt` is in seconds. */
  gatewayJwt(gateway: Uplink, nodes: string[], issuedAt: number): string;
  closedGatewayJwt(gateway: Uplink): string;
  uplinkJwt(gateway: Uplink): string;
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
  const derive = (label: string): Signer => signerOf("account", deriveSeed("account", accountSigningSeed, label));
  const gatewayAccount = ({ key }: Uplink): Signer => derive(`gateway ${key}`);
  const enclaveOf = (gateway: Uplink): Enclave => ({ name: gateway.name, account: gatewayAccount(gateway).key });
  return {
    accountKey,
    issuerOf(label) {
      const signer = derive(label);
      return {
        key: signer.key,
        mint: (role, name, key, expires) =>
          signClaims(signer, { ...userClaims(accountKey, role, name, key), exp: expires && Math.ceil(expires / 1000) }),
      };
    },
    async mint(role, name, key) {
      checkName(role === "node" ? "node" : "user", name);
      if (!isUserKey(key)) throw new UsageError(`the key given for ${name} is not a NATS user key`);
      return signClaims(account, userClaims(accountKey, role, name, key));
    },
    accountJwt(revoked, issuers, gateways = [], more = undefined) {
      const imports = gateways.map(enclaveOf).flatMap(importsFrom);
      return signClaims(operator, {
        ...accountClaims(accountKey, account.key, revoked, issuers, imports, more),
        iat: more?.iat,
      });
    },
    readAccountJwt(jwt) {
      const [head, body, signature] = jwt.trim().split(".");
      const claims = claimsOf(jwt);
      // An Ed25519 key gives one text the same signature each time.
      if (operator.sign(`${head}.${body}`) !== signature) return undefined;
      if (!isRecord(claims) || claims.sub !== accountKey || !isRecord(claims.nats)) return undefined;
      const { revocations, signing_keys: issuers, tags } = claims.nats;
      return {
        ...readTags(tags),
        issuedAt: Number(claims.iat) * 1000,
        revoked: isRecord(revocations) ? Object.keys(revocations) : [],
        issuers: Array.isArray(issuers) ? issuers.map(String) : [],
      };
    },
    gatewayJwt: (gateway, nodes, issuedAt) =>
      signClaims(operator, enclaveClaims(enclaveOf(gateway), accountKey, nodes, issuedAt)),
    closedGatewayJwt: (gateway) => signClaims(operator, closedEnclaveClaims(enclaveOf(gateway))),
    uplinkJwt: (gateway) => signClaims(gatewayAccount(gateway), uplinkClaims(gateway.name, gateway.key)),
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
