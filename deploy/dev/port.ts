// The dev broker's port.
import { randomInt } from "node:crypto";
import { createServer } from "node:net";
import { join } from "node:path";
import { CtlError } from "../../proto/errors.ts";
import { formatCluster, HOME_FILES, readCluster } from "../../proto/home.ts";
import { readText } from "../../proto/stored.ts";
import { BROKER_FILES, BROKER_FOLDER, listenLine } from "../broker-config.ts";
import { devPath, replaceFile } from "./state.ts";

export const LOOPBACK = "127.0.0.1";
// Below the ports that the kernel gives to outgoing connections, one of which could take ours while the broker is down.
const [FIRST_PORT, LAST_PORT] = [10_000, 32_000];
const ATTEMPTS = 200;

export function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once("error", () => resolve(false)).listen(port, LOOPBACK, () => server.close(() => resolve(true)));
  });
}

export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const port = randomInt(FIRST_PORT, LAST_PORT);
    if (await isFree(port)) return port;
  }
  throw new CtlError(`cannot listen on any port of ${LOOPBACK}: is the loopback interface up?`);
}

export async function freePorts(count: number): Promise<number[]> {
  const ports = new Set<number>();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
}

/** Moves a stopped cluster to a new port if another program has taken its own. Returns the new address, if any. */
export async function moveIfPortTaken(home: string, nodes: string[]): Promise<string | undefined> {
  const cluster = readCluster(home);
  const old = cluster?.servers[0];
  if (cluster?.servers.length !== 1 || !old || (await isFree(Number(old.split(":").at(-1))))) return undefined;
  const address = `${LOOPBACK}:${await freePort()}`;
  const config = join(home, BROKER_FOLDER, BROKER_FILES.config);
  replaceFile(config, readText(config).replace(/^listen:.*/m, listenLine(address)));
  for (const folder of [...nodes.map((node) => devPath(home, "nodes", node)), home]) {
    replaceFile(join(folder, HOME_FILES.cluster), formatCluster({ ...cluster, servers: [address] }));
  }
  return address;
}
