// The folder of a gateway: a NATS leaf node through which the agents of one rack or site reach the brokers.
import { ACCOUNT_LIMITS, signClaims } from "../proto/claims.ts";
import { claimsOf, formatCredential } from "../proto/credential.ts";
import { CtlError } from "../proto/errors.ts";
import { type Cluster, formatCluster, HOME_FILES } from "../proto/home.ts";
import type { wire } from "../proto/messages.ts";
import { generateKeys, type KeyKind, type Signer, signerOf } from "../proto/nkey.ts";
import { isRecord } from "../proto/stored.ts";
import { subjects } from "../proto/subjects.ts";
import {
  BROKER_FILES,
  BROKER_FOLDER,
  formatAdmission,
  formatSyncConfig,
  type Trust,
  urlList,
} from "./broker-config.ts";
import type { Certificates } from "./certificates.ts";
import { type Files, ROOT_KEYS_FOLDER, within } from "./files.ts";

export interface GatewayParts {
  /** The admin's. */
  cluster: Cluster;
  /** How its nodes reach it. */
  way: Cluster;
  /** `host:port` */
  listen: string;
  /** From a CA of its own, so that it can pose as a broker only to the nodes that were pointed at it. */
  certificates: Certificates;
  issued: wire.GatewayIssued;
  /** Of its uplink's key. */
  seed: string;
}

interface Terms {
  account: string;
  accountJwt: string;
  /** The key that signs the account's JWT. */
  operatorSigning: string;
}

// A gateway must leave a frozen broker before its nodes have missed three reports.
const PING_SECONDS = 2;

function termsIn(accountJwt: string): Terms {
  const claims = claimsOf(accountJwt);
  if (!isRecord(claims)) throw new CtlError("the controller sent no account");
  return { accountJwt, account: String(claims.sub), operatorSigning: String(claims.iss) };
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

export async function gatewayFiles({ cluster, way, listen, certificates, issued, seed }: GatewayParts): Promise<Files> {
  const terms = termsIn(issued.accountJwt);
  const config = `# nats-server's configuration for a gateway of a ctl cluster. \`ctl broker\` runs it in this folder.
${formatAdmission(listen, await trustOf(terms), PING_SECONDS)}
leafnodes {
  remotes: [{
    urls: ${urlList(cluster.uplinks ?? [])}
    account: "${terms.account}"
    credentials: "${BROKER_FILES.uplinkCredential}"
    tls { ca_file: "${BROKER_FILES.uplinkCa}", timeout: 5 }
  }]
}
`;
  return {
    ...within(BROKER_FOLDER, {
      [BROKER_FILES.config]: config,
      [BROKER_FILES.sync]: formatSyncConfig(false),
      [BROKER_FILES.certificate]: certificates.broker,
      [BROKER_FILES.key]: certificates.brokerKey,
      [BROKER_FILES.uplinkCa]: cluster.ca,
      [BROKER_FILES.uplinkCredential]: formatCredential(issued.jwt, seed),
    }),
    ...within(ROOT_KEYS_FOLDER, { "ca-key.pem": certificates.caKey }),
    [HOME_FILES.ca]: certificates.ca,
    [HOME_FILES.cluster]: formatCluster(way),
  };
}
