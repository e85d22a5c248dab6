// The broker's folder in a CTL_HOME. nats-server runs inside it, so its paths are relative and it can be moved.
export const BROKER_FOLDER = "broker";

export const BROKER_FILES = {
  config: "nats.conf",
  /** The settings that depend on the version of nats-server. */
  sync: "sync.conf",
  certificate: "certificate.pem",
  key: "key.pem",
};

export interface BrokerSettings {
  /** `host:port` */
  listen: string;
  operatorJwt: string;
  systemAccount: string;
  /** JWTs by account key. */
  accounts: Record<string, string>;
}

export function listenLine(address: string): string {
  return `listen: "${address}"`;
}

export function formatBrokerConfig({ listen, operatorJwt, systemAccount, accounts }: BrokerSettings): string {
  const preload = Object.entries(accounts).map(([key, jwt]) => `  ${key}: "${jwt}"`);
  return `# nats-server's configuration for a ctl cluster. \`ctl broker\` runs it in this folder.
${listenLine(listen)}

max_connections: 65536
max_payload: 8MB
# Room for all agents to report to the controller at once.
max_pending: 256MB
# A credential with a long node name is larger than the default.
max_control_line: 16384

# A frozen client is dropped within 20 s.
ping_interval: "5s"
ping_max: 3

# The timeouts, in seconds, allow for thousands of agents that reconnect at once.
tls {
  cert_file: "${BROKER_FILES.certificate}"
  key_file: "${BROKER_FILES.key}"
  timeout: 20
}
authorization {
  timeout: 30
}

jetstream {
  store_dir: "store"
  include "${BROKER_FILES.sync}"
}

operator: "${operatorJwt}"
system_account: "${systemAccount}"
resolver {
  type: full
  dir: "accounts"
}
resolver_preload {
${preload.join("\n")}
}
`;
}

export function formatSyncConfig(canSyncAlways: boolean): string {
  const setting = canSyncAlways ? "sync_interval: always" : "# Before 2.10, nats-server syncs to disk every 2 minutes.";
  return `# \`ctl broker\` rewrites this file to suit the version of nats-server.\n${setting}\n`;
}
