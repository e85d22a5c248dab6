// The broker's folder in a CTL_HOME. nats-server runs inside it, so its paths are relative and it can be moved.
export const BROKER_FOLDER = "broker";

export const BROKER_FILES = {
  config: "nats.conf",
  /** The settings that depend on the version of nats-server. */
  sync: "sync.conf",
  /** The configuration, and a monitoring port for `ctl broker`. */
  watched: "watched",
  certificate: "certificate.pem",
  key: "key.pem",
  routeCa: "route-ca.pem",
  routeCertificate: "route-certificate.pem",
  routeKey: "route-key.pem",
  uplinkCa: "uplink-ca.pem",
  uplinkCredential: "uplink-credential",
  /** A folder, with the latest JWT of each account. */
  accounts: "accounts",
  /** Each of those as it was last synced. */
  accountCopies: "accounts-synced",
  /** A folder, with the log. */
  store: "store",
};

/** Whom a broker or gateway believes. None of it is secret. */
export interface Trust {
  operatorJwt: string;
  systemAccount: string;
  /** JWTs by account key. */
  accounts: Record<string, string>;
}

/** Each address is `host:port`. */
export interface Routes {
  name: string;
  listen: string;
  advertise: string;
  peers: string[];
}

export interface BrokerSettings extends Trust {
  /** `host:port` */
  listen: string;
  routes?: Routes;
  /** Where gateways connect. */
  gateways?: string;
}

export function listenLine(address: string): string {
  return `listen: "${address}"`;
}

export function urlList(addresses: string[]): string {
  return JSON.stringify(addresses.map((address) => `tls://${address}`));
}

export function formatRoutes({ name, listen, advertise, peers }: Routes): string {
  return `
# The other brokers. Both ends of a route must show a certificate from the routes' CA.
server_name: "${name}"
cluster {
  name: "ctl"
  ${listenLine(listen)}
  advertise: "${advertise}"
  routes: ${urlList(peers)}
  tls {
    cert_file: "${BROKER_FILES.routeCertificate}"
    key_file: "${BROKER_FILES.routeKey}"
    ca_file: "${BROKER_FILES.routeCa}"
    timeout: 5
  }
}
`;
}

export function formatGatewayPort(listen: string): string {
  return `
# For the gateways that \`ctl gateway add\` makes.
leafnodes {
  ${listenLine(listen)}
  no_advertise: true
  tls {
    cert_file: "${BROKER_FILES.certificate}"
    key_file: "${BROKER_FILES.key}"
    timeout: 5
  }
}
`;
}

/** What brokers and gateways have in common: how they admit nodes and users. */
export function formatAdmission(
  listen: string,
  { operatorJwt, systemAccount, accounts }: Trust,
  pingSeconds = 5,
): string {
  const preload = Object.entries(accounts).map(([key, jwt]) => `  ${key}: "${jwt}"`);
  return `${listenLine(listen)}

max_connections: 65536
max_payload: 8MB
# Room for all agents to report to the controller at once.
max_pending: 256MB
# A credential with a long node name is larger than the default.
max_control_line: 16384

# A frozen client is dropped within ${4 * pingSeconds} s.
ping_interval: "${pingSeconds}s"
ping_max: 3

# The timeouts, in seconds, allow for thousands of agents that reconnect at once.
tls {
  cert_file: "${BROKER_FILES.certificate}"
  key_file: "${BROKER_FILES.key}"
  timeout: 20
  # nats-server 2.9 would choose P-384, which costs a round trip and most of a handshake's time.
  curve_preferences: ["X25519", "CurveP256"]
}
authorization {
  timeout: 30
}

operator: "${operatorJwt}"
system_account: "${systemAccount}"
resolver {
  type: full
  dir: "${BROKER_FILES.accounts}"
}
resolver_preload {
${preload.join("\n")}
}
`;
}

export function formatBrokerConfig({ listen, routes, gateways, ...trust }: BrokerSettings): string {
  return `# nats-server's configuration for a ctl cluster. \`ctl broker\` runs it in this folder.
${formatAdmission(listen, trust)}
jetstream {
  store_dir: "${BROKER_FILES.store}"
  # The default is a share of the room at the start, however little that was.
  max_file_store: 1TB
  include "${BROKER_FILES.sync}"
}
${routes ? formatRoutes(routes) : ""}${gateways ? formatGatewayPort(gateways) : ""}`;
}

export const SYNCED_BY_CTL = "# This nats-server cannot sync each write, so `ctl broker` syncs its store.";

export function formatSyncConfig(canSyncAlways: boolean): string {
  const setting = canSyncAlways ? "sync_interval: always" : SYNCED_BY_CTL;
  return `# \`ctl broker\` rewrites this file to suit the version of nats-server.\n${setting}\n`;
}
