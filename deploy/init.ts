// Makes a new cluster: its keys, its CA, the broker's configuration and the first admin.
import { join } from "node:path";
import { type AuthorityRecord, CONTROLLER_FILES } from "../proto/authority.ts";
import { ACCOUNT_LIMITS, accountClaims, signClaims, userClaims } from "../proto/claims.ts";
import { formatCredential, newKeyPair } from "../proto/credential.ts";
import { formatCluster, HOME_FILES } from "../proto/home.ts";
import { checkName } from "../proto/names.ts";
import { generateKeys, type KeyKind, type Signer, signerOf } from "../proto/nkey.ts";
import { formatRecord } from "../proto/stored.ts";
import type { Role } from "../proto/subjects.ts";
import { addressOf } from "./address.ts";
import type { Trust } from "./broker-config.ts";
import { type BrokerPorts, brokerFolder, checkPeers, type Peer, peerFolders } from "./broker-folders.ts";
import { makeCertificates } from "./certificates.ts";
import { type Files, ROOT_KEYS_FOLDER, within, writeNew } from "./files.ts";

export interface InitOptions extends BrokerPorts {
  /** The names or addresses by which nodes and users reach the broker. */
  hosts: string[];
  /** Three brokers, in place of the one that `hosts` and the ports describe. */
  peers?: Peer[];
  /** The address that the broker binds. */
  listen: string;
  admin: string;
  dev?: boolean;
}

// At each start the broker keeps the later of the JWT in its configuration and the one that the controller last sent.
// With this issue time the first never wins, so a restart cannot undo a revocation.
const LONG_AGO = 1;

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

async function makeFiles(options: InitOptions): Promise<Files> {
  const { peers, listen } = options;
  if (peers) checkPeers(peers);
  const places = peers ?? options.hosts.map((host) => ({ ...options, host }));
  const servers = [...new Set(places.map(({ host, port }) => addressOf(host, port)))];
  const adminName = checkName("user", options.admin);
  const certificates = await makeCertificates(places.map(({ host }) => host));
  const operator = await newSigner("operator");
  const operatorSigning = await newSigner("operator");
  const account = await newSigner("account");
  const accountSigning = await newSigner("account");
  const system = await newSigner("account");
  const systemSigning = await newSigner("account");
  const admin = await issue(account.key, accountSigning, "user", adminName);
  const controller = await issue(account.key, accountSigning, "controller", "controller");
  const systemUser = await issue(system.key, systemSigning, "system", "controller");
  const trust: Trust = {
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
  };
  const authority: AuthorityRecord = {
    accountKey: account.key,
    accountSigningSeed: accountSigning.seed,
    operatorSigningSeed: operatorSigning.seed,
    adminName,
    adminKey: admin.key,
  };
  const controllerFiles = {
    [CONTROLLER_FILES.authority]: formatRecord(authority),
    [CONTROLLER_FILES.credential]: controller.text,
    [CONTROLLER_FILES.system]: systemUser.text,
  };
  const uplinks = places.flatMap(({ host, gatewayPort }) => (gatewayPort ? [addressOf(host, gatewayPort)] : []));
  const publicFiles = {
    [HOME_FILES.ca]: certificates.ca,
    // Last, because it is what marks the folder as configured.
    [HOME_FILES.cluster]: formatCluster({ servers, ca: certificates.ca, dev: options.dev, uplinks }),
  };
  const hostFiles = (peers ?? []).map((peer) =>
    within(peer.folder, { ...(peer.controller && controllerFiles), ...publicFiles }),
  );
  return {
    [join(ROOT_KEYS_FOLDER, "ca-key.pem")]: certificates.caKey,
    [join(ROOT_KEYS_FOLDER, "seeds.json")]: formatRecord({
      operator: operator.seed,
      account: account.seed,
      system: system.seed,
      systemSigning: systemSigning.seed,
    }),
    ...(peers
      ? await peerFolders(trust, certificates, listen, peers)
      : brokerFolder(trust, certificates, listen, options)),
    ...Object.assign({}, ...hostFiles),
    ...(!peers?.some((peer) => peer.controller) && controllerFiles),
    [HOME_FILES.credential]: admin.text,
    ...publicFiles,
  };
}

/** Writes everything or nothing, and never overwrites. */
export async function initCluster(folder: string, options: InitOptions): Promise<void> {
  writeNew(folder, await makeFiles(options), "cluster", "set CTL_HOME to a new folder");
}
