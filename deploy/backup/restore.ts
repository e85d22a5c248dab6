// Builds a CTL_HOME from a backup, beside its final place, and moves it there once it is whole.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type ControllerHome, readControllerHome } from "../../proto/authority.ts";
import { syncPath } from "../../proto/durable.ts";
import { CtlError } from "../../proto/errors.ts";
import { HOME_FILES } from "../../proto/home.ts";
import { prepareBroker } from "../broker.ts";
import { BROKER_FILES, BROKER_FOLDER } from "../broker-config.ts";
import { freePorts, LOOPBACK } from "../dev/port.ts";
import { checkFree, type Files, ROOT_KEYS_FOLDER, within, writeNew } from "../files.ts";
import { type Layout, layOut, type Place } from "./layout.ts";

export interface Settlement {
  /** JWTs by account key. The brokers go by them from their first start, before any controller is up. */
  accounts: Record<string, string>;
  /** In place of the backup's. */
  credential?: string;
}

export interface RestoreOptions extends Place {
  files: Files;
  /** Decides whom the cluster admits. The keys lead to the old brokers. */
  settle(keys: ControllerHome): Promise<Settlement>;
  /** Stores the state, through brokers that nobody else knows of. */
  fill(keys: ControllerHome): Promise<void>;
  report(line: string): void;
  signal: AbortSignal;
}

const START_MS = 60_000;
const STOP_MS = 20_000;
const ADVICE = "set CTL_HOME to a new folder";
// cluster.json comes last, because it is what marks the folder as configured.
const ENTRIES = [
  BROKER_FOLDER,
  "controller",
  "hosts",
  ROOT_KEYS_FOLDER,
  HOME_FILES.credential,
  HOME_FILES.ca,
  HOME_FILES.cluster,
];

async function withBrokers(
  [home, ...others]: string[],
  options: RestoreOptions,
  use: () => Promise<void>,
): Promise<void> {
  if (home === undefined) return use();
  const { program, args, cwd } = prepareBroker(home, options.report);
  const server = spawn(program, args, { cwd, stdio: ["ignore", "ignore", "pipe"] });
  const ended = once(server, "close");
  let log = "";
  server.stderr.on("data", (text: Buffer) => {
    log += String(text);
  });
  try {
    const deadline = performance.now() + START_MS;
    while (!log.includes("Server is ready")) {
      if (server.exitCode !== null || performance.now() > deadline) {
        throw new CtlError(`nats-server did not start: ${log.trim().split("\n").at(-1)}`);
      }
      await delay(20, undefined, { signal: options.signal });
    }
    await withBrokers(others, options, use);
  } finally {
    server.kill("SIGINT");
    const timer = setTimeout(() => server.kill("SIGKILL"), STOP_MS);
    await ended.finally(() => clearTimeout(timer));
  }
}

/** The same brokers on loopback ports. A store is tied to its broker's name, and not to an address. */
async function standIn({ peers }: Place): Promise<Place> {
  const ports = await freePorts(2 * (peers?.length ?? 1));
  const place = { listen: LOOPBACK, gatewayPort: 0 };
  if (!peers) return { ...place, hosts: [LOOPBACK], port: ports[0] };
  const moved = peers.map((peer, index) => {
    const [port = 0, routePort = 0] = ports.slice(2 * index);
    return { ...peer, ...place, host: LOOPBACK, port, routePort };
  });
  return { ...place, peers: moved };
}

async function build(draft: string, options: RestoreOptions): Promise<Layout> {
  const [old, trial, result] = [join(draft, "old"), join(draft, "trial"), join(draft, "new")];
  writeNew(old, options.files, "cluster", ADVICE);
  const keys = await readControllerHome(old);
  const layout = await layOut(options.files, keys.profile, options);
  const { accounts, credential } = await options.settle(keys);
  const jwts = Object.fromEntries(Object.entries(accounts).map(([key, jwt]) => [`${key}.jwt`, jwt]));
  const trust = layout.homes.map((home) => within(join(home, BROKER_FOLDER, BROKER_FILES.accounts), jwts));
  const own = credential ? { [HOME_FILES.credential]: credential } : {};
  writeNew(result, Object.assign({}, layout.files, own, ...trust), "cluster", ADVICE);

  const { files, homes, cluster } = await layOut(options.files, keys.profile, await standIn(options));
  writeNew(trial, files, "cluster", ADVICE);
  const profile = { ...keys.profile, servers: cluster.servers };
  const folders = homes.map((home) => join(trial, home));
  await withBrokers(folders, options, () => options.fill({ ...keys, profile }));
  for (const home of homes) {
    const store = join(home, BROKER_FOLDER, BROKER_FILES.store);
    renameSync(join(trial, store), join(result, store));
  }
  // nats-server before 2.10 has not synced what it stored.
  for (const name of readdirSync(result, { recursive: true, encoding: "utf8" })) syncPath(join(result, name));
  return layout;
}

/** If it throws, `home` is as it was. */
export async function restoreHome(home: string, options: RestoreOptions): Promise<Layout> {
  checkFree(home, ENTRIES, "cluster", ADVICE);
  const made = [mkdirSync(home, { recursive: true, mode: 0o700 })];
  const draft = mkdtempSync(join(home, ".restore-"));
  try {
    const layout = await build(draft, options);
    options.signal.throwIfAborted();
    checkFree(home, ENTRIES, "cluster", ADVICE);
    for (const name of ENTRIES.filter((entry) => existsSync(join(draft, "new", entry)))) {
      renameSync(join(draft, "new", name), join(home, name));
      made.push(join(home, name));
    }
    syncPath(home);
    return layout;
  } catch (error) {
    // If the folder is ours and another restore has filled it meanwhile, it stays.
    const isTaken = made.length === 1 && ENTRIES.some((name) => existsSync(join(home, name)));
    for (const path of isTaken ? [] : made) if (path) rmSync(path, { recursive: true, force: true });
    throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
