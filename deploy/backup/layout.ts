// The files of a restored cluster, for one broker or three, wherever the old ones were. Edits to nats.conf are kept.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { join } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { type Cluster, formatCluster, HOME_FILES } from "../../proto/home.ts";
import { certificatesIn } from "../../proto/vouch.ts";
import { addressOf } from "../address.ts";
import { BROKER_FILES, BROKER_FOLDER, formatGatewayPort, formatRoutes, listenLine } from "../broker-config.ts";
import { checkPeers, makeRouteCertificates, type Peer, ROUTE_CA_KEY, routeFiles, routesOf } from "../broker-folders.ts";
import { certify, hostsIn } from "../certificates.ts";
import { splitAddress } from "../doctor/probe.ts";
import { type Files, ROOT_KEYS_FOLDER, within } from "../files.ts";

/** What is left out stays as it was. */
export interface Place {
  /** The names of one broker. */
  hosts?: string[];
  /** Three brokers. */
  peers?: Peer[];
  port?: number;
  gatewayPort?: number;
  listen?: string;
}

export interface Layout {
  files: Files;
  /** The CTL_HOME of each broker, relative to the cluster's. */
  homes: string[];
  cluster: Cluster;
  /** The names that gateways dial, and that the brokers' certificate lacks. */
  uncertified: string[];
}

const CONFIG = join(BROKER_FOLDER, BROKER_FILES.config);
const CERTIFICATE = join(BROKER_FOLDER, BROKER_FILES.certificate);
const ROUTES = /^# The other brokers.*\n|^server_name:.*\n|^cluster \{\n[\s\S]*?^\}\n/gm;
const GATEWAYS = /^# For the gateways.*\n|^leafnodes \{\n[\s\S]*?^\}\n/gm;
const LISTEN = /^listen:\s*"(.*)"/m;

/** The ports of the broker in a backup. */
export function portsIn(files: Files): { port: number; gatewayPort?: number; routePort?: number } {
  const config = files[CONFIG] ?? "";
  const portIn = (block: string): number | undefined => {
    const address = new RegExp(`^${block} \\{\\n[^}]*?listen:\\s*"(.*)"`, "m").exec(config)?.[1];
    return address ? splitAddress(address).port : undefined;
  };
  const { port } = splitAddress(LISTEN.exec(config)?.[1] ?? "");
  return { port, gatewayPort: portIn("leafnodes"), routePort: portIn("cluster") };
}

/** Only gateways check a broker's name. Without the CA's key, the old certificate stays. */
async function certificateFor(saved: Files, ca: string, hosts: string[]): Promise<Files> {
  const old = new X509Certificate(saved[CERTIFICATE] ?? "");
  const issuer = certificatesIn(ca).find(({ publicKey }) => old.verify(publicKey));
  const caKey = ["ca-key.pem", "next-ca-key.pem"]
    .map((name) => saved[join(ROOT_KEYS_FOLDER, name)])
    .find((text) => text && issuer?.checkPrivateKey(createPrivateKey(text)));
  if (!issuer || !caKey || hosts.every((host) => hostsIn(old).includes(host))) return {};
  const { broker, brokerKey } = await certify({ ca: issuer.toString(), caKey }, hosts);
  return { [CERTIFICATE]: broker, [join(BROKER_FOLDER, BROKER_FILES.key)]: brokerKey };
}

export async function layOut(saved: Files, old: Cluster, place: Place): Promise<Layout> {
  const { peers } = place;
  const was = portsIn(saved);
  if (peers) checkPeers(peers);
  else if (was.routePort && !place.hosts) {
    throw new UsageError("the backup is of three brokers: name three with --brokers, or one with --host");
  }
  const config = saved[CONFIG] ?? "";
  const isMoved = peers || place.hosts;
  const listen = place.listen ?? (isMoved ? "0.0.0.0" : splitAddress(LISTEN.exec(config)?.[1] ?? "0.0.0.0").host);
  const ports = { port: place.port ?? was.port, gatewayPort: place.gatewayPort ?? was.gatewayPort };
  const hosts = peers?.map(({ host }) => host) ?? place.hosts ?? old.servers.map((each) => splitAddress(each).host);
  const places = peers ?? hosts.map((host) => ({ host, ...ports }));
  const unique = (addresses: string[]): string[] => [...new Set(addresses)];
  const cluster = {
    ...old,
    servers: isMoved || place.port ? unique(places.map(({ host, port }) => addressOf(host, port))) : old.servers,
    uplinks: unique(places.flatMap(({ host, gatewayPort }) => (gatewayPort ? [addressOf(host, gatewayPort)] : []))),
  };
  const configOf = ({ port, gatewayPort }: { port: number; gatewayPort?: number }, routes = ""): string =>
    `${config
      .replace(ROUTES, "")
      .replace(GATEWAYS, "")
      .replace(LISTEN, listenLine(addressOf(listen, port)))
      .trimEnd()}\n` + `${routes}${gatewayPort ? formatGatewayPort(addressOf(listen, gatewayPort)) : ""}`;
  const all = {
    ...saved,
    ...(await certificateFor(saved, old.ca, hosts)),
    [HOME_FILES.cluster]: formatCluster(cluster),
  };
  const certified = hostsIn(new X509Certificate(all[CERTIFICATE] ?? ""));
  const uncertified = cluster.uplinks.length > 0 ? hosts.filter((host) => !certified.includes(host)) : [];
  const pick = (pattern: RegExp): Files =>
    Object.fromEntries(Object.entries(all).filter(([name]) => pattern.test(name) && !name.includes("/route-")));
  if (!peers) return { files: { ...pick(/./), [CONFIG]: configOf(ports) }, homes: ["."], cluster, uncertified };

  const route = await makeRouteCertificates(hosts);
  const folders = peers.map((peer) =>
    within(peer.folder, {
      ...pick(/^(broker\/|ca\.pem|cluster\.json)/),
      ...(peer.controller && pick(/^controller\//)),
      ...routeFiles(route),
      [CONFIG]: configOf(peer, formatRoutes(routesOf(peer, peers, listen))),
    }),
  );
  const own = { ...pick(/^(?!broker\/|controller\/)/), [join(ROOT_KEYS_FOLDER, ROUTE_CA_KEY)]: route.caKey };
  return { files: Object.assign(own, ...folders), homes: peers.map(({ folder }) => folder), cluster, uncertified };
}
