// Builds a CTL_HOME from a backup, beside its final place, and moves it there once it is whole.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type ControllerHome, readControllerHome } from "../../proto/authority.ts";
import { CtlError, UsageError } from "../../proto/errors.ts";
import { formatCluster, HOME_FILES } from "../../proto/home.ts";
import { readText } from "../../proto/stored.ts";
import { addressOf } from "../address.ts";
import { prepareBroker } from "../broker.ts";
import { BROKER_FILES, BROKER_FOLDER, listenLine } from "../broker-config.ts";
import { freePort, LOOPBACK } from "../dev/port.ts";
import { splitAddress } from "../doctor/probe.ts";
import { type Files, writeNew } from "../files.ts";
import { ROOT_KEYS_FOLDER } from "../init.ts";
import { replaceFiles, syncPath } from "../renew/replace.ts";

export interface Place {
  hosts?: string[];
  port?: number;
  listen?: string;
}

export interface RestoreOptions extends Place {
  files: Files;
  /** Stores the state, through a broker that nobody else knows of. */
  fill(keys: ControllerHome): Promise<void>;
  report(line: string): void;
  signal: AbortSignal;
}

const START_MS = 60_000;
const ROUTES = /^# The other brokers.*\n|^server_name:.*\n|^cluster \{\n[\s\S]*?^\}\n/gm;
const GATEWAYS = /^leafnodes \{\n[\s\S]*?^\}\n/m;
const LISTEN = /^listen:\s*"(.*)"/m;
// cluster.json comes last, because it is what marks the folder as configured.
const ENTRIES = [
  BROKER_FOLDER,
  "controller",
  ROOT_KEYS_FOLDER,
  HOME_FILES.credential,
  HOME_FILES.ca,
  HOME_FILES.cluster,
];

function checkVacant(home: string): void {
  const taken = ENTRIES.findLast((name) => existsSync(join(home, name)));
  if (!taken) return;
  throw new UsageError(`${join(home, taken)} exists, and ctl never overwrites a cluster: set CTL_HOME to a new folder`);
}

function relocate(config: string, old: string[], place: Place): { config: string; servers: string[] } {
  const bound = splitAddress(LISTEN.exec(config)?.[1] ?? "0.0.0.0");
  const port = place.port ?? bound.port;
  const listen = place.listen ?? (place.hosts ? "0.0.0.0" : bound.host);
  const hosts = place.hosts ?? (place.port ? old.map((address) => splitAddress(address).host) : undefined);
  const rebind = (_: string, indent: string, address: string): string =>
    indent + listenLine(addressOf(listen, indent ? splitAddress(address).port : port));
  return {
    config: config.replace(/^( *)listen:\s*"(.*)"/gm, rebind),
    servers: hosts ? [...new Set(hosts.map((host) => addressOf(host, port)))] : old,
  };
}

async function withBroker(folder: string, { report, signal }: RestoreOptions, use: () => Promise<void>): Promise<void> {
  const { program, args, cwd } = prepareBroker(folder, report);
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
      await delay(20, undefined, { signal });
    }
    await use();
  } finally {
    server.kill("SIGINT");
    await ended;
  }
}

async function build(draft: string, options: RestoreOptions): Promise<string[]> {
  writeNew(draft, options.files, "cluster", "set CTL_HOME to a new folder");
  const keys = await readControllerHome(draft);
  const configFile = join(draft, BROKER_FOLDER, BROKER_FILES.config);
  const saved = readText(configFile);
  const single = saved.replace(ROUTES, "");
  if (single !== saved && !options.hosts) {
    throw new UsageError("the backup is of three brokers, and is restored to one: name this host with --host");
  }
  const { config, servers } = relocate(single, keys.profile.servers, options);
  const address = addressOf(LOOPBACK, await freePort());
  writeFileSync(configFile, single.replace(GATEWAYS, "").replace(LISTEN, listenLine(address)));
  const [profile, system] = [
    { ...keys.profile, servers: [address] },
    { ...keys.system, servers: [address] },
  ];
  await withBroker(draft, options, () => options.fill({ ...keys, profile, system }));
  replaceFiles({ [configFile]: config }, 0o600);
  replaceFiles({ [join(draft, HOME_FILES.cluster)]: formatCluster({ ...keys.profile, servers }) }, 0o644);
  // nats-server before 2.10 has not synced what it stored.
  for (const name of readdirSync(draft, { recursive: true, encoding: "utf8" })) syncPath(join(draft, name));
  return servers;
}

/** Returns the broker's addresses. If it throws, `home` is as it was. */
export async function restoreHome(home: string, options: RestoreOptions): Promise<string[]> {
  checkVacant(home);
  const made = [mkdirSync(home, { recursive: true, mode: 0o700 })];
  const draft = mkdtempSync(join(home, ".restore-"));
  try {
    const servers = await build(draft, options);
    options.signal.throwIfAborted();
    checkVacant(home);
    for (const name of ENTRIES.filter((entry) => existsSync(join(draft, entry)))) {
      renameSync(join(draft, name), join(home, name));
      made.push(join(home, name));
    }
    syncPath(home);
    return servers;
  } catch (error) {
    // If the folder is ours and another restore has filled it meanwhile, it stays.
    const isTaken = made.length === 1 && ENTRIES.some((name) => existsSync(join(home, name)));
    for (const path of isTaken ? [] : made) if (path) rmSync(path, { recursive: true, force: true });
    throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
