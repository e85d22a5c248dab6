// The folder of a gateway: a NATS leaf node through which the agents of one rack or site reach the brokers.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { ACCOUNT_LIMITS, signClaims, UNLIMITED } from "../proto/claims.ts";
import { formatCredential } from "../proto/credential.ts";
import { UsageError } from "../proto/errors.ts";
import { type Cluster, formatCluster, HOME_FILES } from "../proto/home.ts";
import { generateKeys, type KeyKind, type KeyPair, type Signer, signerOf } from "../proto/nkey.ts";
import { damaged, isRecord, readRecord } from "../proto/stored.ts";
import { permissionsOf, subjects } from "../proto/subjects.ts";
import { addressOf } from "./address.ts";
import {
  BROKER_FILES,
  BROKER_FOLDER,
  formatAdmission,
  formatSyncConfig,
  type Trust,
  urlList,
} from "./broker-config.ts";
import { makeCertificates } from "./certificates.ts";
import { type Files, within } from "./files.ts";
import { GATEWAY_TERMS } from "./init.ts";

export interface GatewayOptions {
  name: string;
  nodes: string[];
  /** The names or addresses by which those nodes reach it. */
  hosts: string[];
  port: number;
  listen: string;
  rootKeys: string;
}

interface Terms {
  account: string;
  accountJwt: string;
  accountSigning: Signer;
  /** The key that signs the account's JWT. */
  operatorSigning: string;
  brokers: string[];
}

// A gateway must leave a frozen broker before its nodes have missed three reports.
const PING_SECONDS = 2;
const UPLINK_FILES = { ca: "uplink-ca.pem", credential: "uplink-credential" };

function readTerms(rootKeys: string): Terms {
  const file = join(rootKeys, GATEWAY_TERMS);
  if (!existsSync(file)) throw new UsageError(`${file} is missing: name the root keys' folder with --root-keys`);
  const { account, accounts, accountSigning, operatorSigning, brokers } = readRecord(file);
  const accountJwt = isRecord(accounts) ? accounts[String(account)] : undefined;
  if (
    typeof account !== "string" ||
    typeof accountJwt !== "string" ||
    typeof accountSigning !== "string" ||
    typeof operatorSigning !== "string" ||
    !Array.isArray(brokers)
  ) {
    throw damaged(file, "a field is missing or wrong");
  }
  if (brokers.length === 0) {
    throw new UsageError("this cluster admits no gateways: it was made without `ctl init --gateway-port`");
  }
  const signer = signerOf("account", accountSigning);
  return { account, accountJwt, accountSigning: signer, operatorSigning, brokers: brokers.map(String) };
}

/**
 * The gateway believes the cluster's account, so it checks nodes as a broker does. Its system account is its own and
 * has no users: it only turns the controller's news of revocations into an update of that account.
 */
async function trustOf({ account, accountJwt, operatorSigning }: Terms): Promise<Trust> {
  const throwaway = async (kind: KeyKind): Promise<Signer> => signerOf(kind, (await generateKeys(kind)).seed);
  const [operator, system] = [await throwaway("operator"), await throwaway("account")];
  const news = { name: "revocations", account, subject: subjects.accountNews, local_subject: subjects.claimsUpdate };
  return {
    systemAccount: system.key,
    operatorJwt: signClaims(operator, {
      type: "operator",
      name: "ctl gateway",
      sub: operator.key,
      nats: { signing_keys: [operatorSigning], system_account: system.key },
    }),
    accounts: {
      [account]: accountJwt,
      [system.key]: signClaims(operator, {
        type: "account",
        name: "system",
        sub: system.key,
        nats: { limits: ACCOUNT_LIMITS, imports: [{ ...news, type: "stream" }] },
      }),
    },
  };
}

function uplinkJwt({ account, accountSigning }: Terms, { name, nodes }: GatewayOptions, key: string): string {
  const each = nodes.map((node) => permissionsOf("node", node));
  const receives = new Set([subjects.accountNews, ...each.flatMap(({ subscribe }) => subscribe)]);
  // A broker tells a gateway only of subscriptions that lie wholly within these, so they cannot name the nodes.
  const sends = ["ctl.ask.>", "ctl.out.>"];
  return signClaims(accountSigning, {
    type: "user",
    name: `gateway:${name}`,
    sub: key,
    nats: {
      ...UNLIMITED,
      issuer_account: account,
      allowed_connection_types: ["LEAFNODE"],
      pub: { allow: sends },
      sub: { allow: [...receives] },
    },
  });
}

/** Its certificate has a CA of its own, so that it can pose as a broker only to the nodes that were pointed at it. */
export async function gatewayFiles(cluster: Cluster, options: GatewayOptions, { key, seed }: KeyPair): Promise<Files> {
  const terms = readTerms(options.rootKeys);
  const servers = options.hosts.map((host) => addressOf(host, options.port));
  const certificates = await makeCertificates(options.hosts, "ctl gateway CA");
  const config = `# nats-server's configuration for a gateway of a ctl cluster. \`ctl broker\` runs it in this folder.
${formatAdmission(addressOf(options.listen, options.port), await trustOf(terms), PING_SECONDS)}
leafnodes {
  remotes: [{
    urls: ${urlList(terms.brokers)}
    account: "${terms.account}"
    credentials: "${UPLINK_FILES.credential}"
    tls { ca_file: "${UPLINK_FILES.ca}", timeout: 5 }
  }]
}
`;
  return {
    ...within(BROKER_FOLDER, {
      [BROKER_FILES.config]: config,
      [BROKER_FILES.sync]: formatSyncConfig(false),
      [BROKER_FILES.certificate]: certificates.broker,
      [BROKER_FILES.key]: certificates.brokerKey,
      [UPLINK_FILES.ca]: cluster.ca,
      [UPLINK_FILES.credential]: formatCredential(uplinkJwt(terms, options, key), seed),
    }),
    [HOME_FILES.ca]: certificates.ca,
    [HOME_FILES.cluster]: formatCluster({ ...cluster, servers }),
  };
}
