// nats-server 2.10.27 races with itself as it starts: the sender of its replication messages can come up without an
// account, and then drops them all until the next start. Such a broker serves clients, but counts for no quorum.
import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { BROKER_FILES } from "./broker-config.ts";
import { freePort, LOOPBACK } from "./dev/port.ts";

const POLL_MS = 1000;
// A sound broker answers its leader every second, and without one asks for votes within 9 s.
const MUTE_POLLS = 12;
export const ROUTES_PATH = "/routez?subs=detail";

export const mayStartMute = ({ major, minor }: { major: number; minor: number }): boolean =>
  major === 2 && minor === 10;

/** The part that is used of the server's list of routes. */
interface Routes {
  routes?: { subscriptions_list_detail?: { subject: string; msgs: number }[] }[];
}

/** Writes the watched configuration, and returns the address of its list of routes. Only the file tells the path. */
export async function exposeRoutes(folder: string): Promise<string> {
  const [address, path] = [`${LOOPBACK}:${await freePort()}`, `/${randomBytes(16).toString("hex")}`];
  const text = `# \`ctl broker\` writes this at each start.
include "${BROKER_FILES.config}"
http: "${address}"
http_base_path: "${path}"
`;
  writeFileSync(join(folder, BROKER_FILES.watched), text, { mode: 0o600 });
  return `http://${address}${path}${ROUTES_PATH}`;
}

/** How many replication messages the broker has sent. Undefined if it does not say, or no peer is listening for any. */
export async function countSent(url: string): Promise<number | undefined> {
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(POLL_MS) });
    const { routes = [] }: Routes = JSON.parse(await response.text());
    const all = routes.flatMap((route) => route.subscriptions_list_detail ?? []);
    const listening = all.filter(({ subject }) => subject.startsWith("$NRG."));
    return listening.length > 0 ? listening.reduce((sum, { msgs }) => sum + msgs, 0) : undefined;
  } catch {
    // It is starting, or held up.
    return undefined;
  }
}

/** Resolves once it is known, or to false once the server has ended. */
export async function isMute(url: string, hasEnded: () => boolean): Promise<boolean> {
  for (let silent = 0; silent < MUTE_POLLS; ) {
    await delay(POLL_MS);
    const sent = await countSent(url);
    if (sent || hasEnded()) return false;
    silent = sent === undefined ? 0 : silent + 1;
  }
  return true;
}
