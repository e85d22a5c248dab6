// The folders of a new cluster's brokers: one, or three that are joined by routes.
import { UsageError } from "../proto/errors.ts";
import { addressOf } from "./address.ts";
import {
  BROKER_FILES,
  BROKER_FOLDER,
  formatBrokerConfig,
  formatSyncConfig,
  type Routes,
  type Trust,
} from "./broker-config.ts";
import { type Certificates, makeCertificates } from "./certificates.ts";
import { type Files, ROOT_KEYS_FOLDER, within } from "./files.ts";

export interface BrokerPorts {
  port: number;
  /** Gateways are admitted only if this is set. */
  gatewayPort?: number;
}

/** One of three brokers. */
export interface Peer extends BrokerPorts {
  host: string;
  routePort: number;
  /** The CTL_HOME to make for it, relative to the cluster's. */
  folder: string;
  /** Whether a controller runs there too. */
  controller: boolean;
}

export const REPLICAS = 3;

export function checkPeers(peers: Peer[]): void {
  if (peers.length !== REPLICAS) {
    throw new UsageError(`name ${REPLICAS} brokers, not ${peers.length}: it takes two to outvote one that is lost`);
  }
  const addresses = peers.flatMap(({ host, port, routePort, gatewayPort }) =>
    [port, routePort, gatewayPort].flatMap((each) => (each ? [addressOf(host.toLowerCase(), each)] : [])),
  );
  const twice = addresses.find((address, index) => addresses.indexOf(address) !== index);
  if (twice) throw new UsageError(`${twice} is named twice: each broker needs its own host, and each use its own port`);
}

export function brokerFolder(
  trust: Trust,
  certificates: Certificates,
  listen: string,
  { port, gatewayPort }: BrokerPorts,
  routes?: Routes,
): Files {
  const gateways = gatewayPort === undefined ? undefined : addressOf(listen, gatewayPort);
  return within(BROKER_FOLDER, {
    [BROKER_FILES.config]: formatBrokerConfig({ ...trust, listen: addressOf(listen, port), routes, gateways }),
    [BROKER_FILES.sync]: formatSyncConfig(false),
    [BROKER_FILES.certificate]: certificates.broker,
    [BROKER_FILES.key]: certificates.brokerKey,
  });
}

/** In the root keys' folder. Routes have a CA of their own, so that no other certificate can join the brokers. */
export const ROUTE_CA_KEY = "route-ca-key.pem";

export function makeRouteCertificates(hosts: string[]): Promise<Certificates> {
  return makeCertificates(hosts, "ctl routes CA");
}

export function routeFiles(route: Certificates): Files {
  return within(BROKER_FOLDER, {
    [BROKER_FILES.routeCa]: route.ca,
    [BROKER_FILES.routeCertificate]: route.broker,
    [BROKER_FILES.routeKey]: route.brokerKey,
  });
}

export function routesOf(peer: Peer, peers: Peer[], listen: string): Routes {
  return {
    name: `broker${peers.indexOf(peer) + 1}`,
    listen: addressOf(listen, peer.routePort),
    advertise: addressOf(peer.host, peer.routePort),
    peers: peers.filter((other) => other !== peer).map(({ host, routePort }) => addressOf(host, routePort)),
  };
}

export async function peerFolders(
  trust: Trust,
  certificates: Certificates,
  listen: string,
  peers: Peer[],
): Promise<Files> {
  const route = await makeRouteCertificates(peers.map(({ host }) => host));
  const folders = peers.map((peer) =>
    within(peer.folder, {
      ...brokerFolder(trust, certificates, listen, peer, routesOf(peer, peers, listen)),
      ...routeFiles(route),
    }),
  );
  return Object.assign(within(ROOT_KEYS_FOLDER, { [ROUTE_CA_KEY]: route.caKey }), ...folders);
}
