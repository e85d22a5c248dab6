// Makes a new cluster: its keys, its CA, the broker's configuration and the first admin.
import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { isIP, isIPv6 } from "node:net";
import { dirname, join } from "node:path";
import { type AuthorityRecord, CONTROLLER_FILES } from "../proto/authority.ts";
import { ACCOUNT_LIMITS, accountClaims, signClaims, userClaims } from "../proto/claims.ts";
import { formatCredential, newKeyPair } from "../proto/credential.ts";
import { CtlError, messageOf, UsageError } from "../proto/errors.ts";
import { formatCluster, HOME_FILES } from "../proto/home.ts";
import { checkName } from "../proto/names.ts";
import { generateKeys, type KeyKind, type Signer, signerOf } from "../proto/nkey.ts";
import { formatRecord } from "../proto/stored.ts";
import type { Role } from "../proto/subjects.ts";
import { BROKER_FILES, BROKER_FOLDER, formatBrokerConfig, formatSyncConfig } from "./broker-config.ts";
import { makeCertificates } from "./certificates.ts";

export interface InitOptions {
  /** The names or addresses by which nodes and users reach the broker. */
  hosts: string[];
  port: number;
  /** The address that the broker binds. */
  listen: string;
  admin: string;
  dev?: boolean;
}

export const ROOT_KEYS_FOLDER = "root-keys";
const PUBLIC_FILES = [HOME_FILES.ca, HOME_FILES.cluster];
// At each start the broker keeps the later of the JWT in its configuration and the one that the controller last sent.
// With this issue time the first never wins, so a restart cannot undo a revocation.
const LONG_AGO = 1;

function addressOf(host: string, port: number): string {
  const isHostName = /^\w[\w-]{0,62}(\.\w[\w-]{0,62})*$/.test(host) && !/^[\d.]+$/.test(host) && host.length <= 253;
  if (isHostName || (isIP(host) && !host.includes("%"))) return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
  throw new UsageError(`${JSON.stringify(host)} is not a host name or an IP address (a port goes in --port)`);
}

async function newSigner(kind: KeyKind): Promise<Signer & { seed: string }> {
  const { seed } = await generateKeys(kind);
  return { ...signerOf(kind, seed), seed };
}

async function issue(
  account: string,
  issuer: Signer,
  role: Role,
  name: string,
): Promise<{ key: string; text: string }> {
  const { key, seed } = await newKeyPair();
  return { key, text: formatCredential(signClaims(issuer, userClaims(account, role, name, key)), seed) };
}

/** The text of each file, by its path in the home. */
async function makeFiles(options: InitOptions): Promise<Record<string, string>> {
  const servers = [...new Set(options.hosts.map((host) => addressOf(host, options.port)))];
  const listen = addressOf(options.listen, options.port);
  const adminName = checkName("user", options.admin);
  const certificates = await makeCertificates(options.hosts);
  const operator = await newSigner("operator");
  const operatorSigning = await newSigner("operator");
  const account = await newSigner("account");
  const accountSigning = await newSigner("account");
  const system = await newSigner("account");
  const systemSigning = await newSigner("account");
  const admin = await issue(account.key, accountSigning, "user", adminName);
  const controller = await issue(account.key, accountSigning, "controller", "controller");
  const systemUser = await issue(system.key, systemSigning, "system", "controller");
  const config = formatBrokerConfig({
    listen,
    systemAccount: system.key,
    operatorJwt: signClaims(operator, {
      type: "operator",
      name: "ctl",
      sub: operator.key,
      nats: { signing_keys: [operatorSigning.key], system_account: system.key },
    }),
    accounts: {
      [account.key]: signClaims(operatorSigning, {
        ...accountClaims(account.key, accountSigning.key, []),
        iat: LONG_AGO,
      }),
      [system.key]: signClaims(operator, {
        type: "account",
        name: "system",
        sub: system.key,
        nats: { limits: ACCOUNT_LIMITS, signing_keys: [systemSigning.key] },
      }),
    },
  });
  const authority: AuthorityRecord = {
    accountKey: account.key,
    accountSigningSeed: accountSigning.seed,
    operatorSigningSeed: operatorSigning.seed,
    adminName,
    adminKey: admin.key,
  };
  return {
    [join(ROOT_KEYS_FOLDER, "ca-key.pem")]: certificates.caKey,
    [join(ROOT_KEYS_FOLDER, "seeds.json")]: formatRecord({
      operator: operator.seed,
      account: account.seed,
      system: system.seed,
      systemSigning: systemSigning.seed,
    }),
    [join(BROKER_FOLDER, BROKER_FILES.config)]: config,
    [join(BROKER_FOLDER, BROKER_FILES.sync)]: formatSyncConfig(false),
    [join(BROKER_FOLDER, BROKER_FILES.certificate)]: certificates.broker,
    [join(BROKER_FOLDER, BROKER_FILES.key)]: certificates.brokerKey,
    [CONTROLLER_FILES.authority]: formatRecord(authority),
    [CONTROLLER_FILES.credential]: controller.text,
    [CONTROLLER_FILES.system]: systemUser.text,
    [HOME_FILES.credential]: admin.text,
    [HOME_FILES.ca]: certificates.ca,
    // Last, because it is what marks the folder as configured.
    [HOME_FILES.cluster]: formatCluster({ servers, ca: certificates.ca, dev: options.dev }),
  };
}

/** Writes everything or nothing, and never overwrites. */
export async function initCluster(folder: string, options: InitOptions): Promise<void> {
  const files = Object.entries(await makeFiles(options));
  const taken = files.map(([name]) => join(folder, name.split("/")[0] ?? name)).findLast((path) => existsSync(path));
  if (taken) throw new UsageError(`${taken} exists, and ctl never overwrites a cluster: set CTL_HOME to a new folder`);
  const made: string[] = [];
  try {
    for (const [name, text] of files) {
      const file = join(folder, name);
      const newFolder = mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      if (newFolder) made.push(newFolder);
      writeFileSync(file, text, { flag: "wx", mode: PUBLIC_FILES.includes(name) ? 0o644 : 0o600, flush: true });
      made.push(file);
    }
  } catch (error) {
    for (const path of made) rmSync(path, { recursive: true, force: true });
    throw new CtlError(`cannot create the cluster in ${folder}: ${messageOf(error)}`);
  }
}
