// Runs nats-server on the configuration in a CTL_HOME.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";
import { UsageError } from "../proto/errors.ts";
import { dropIndex, mendBlocks } from "./broker-blocks.ts";
import { BROKER_FILES, BROKER_FOLDER, formatSyncConfig } from "./broker-config.ts";
import { DiskWatch, watchForDeletion } from "./broker-disk.ts";
import { BrokerSync, mendAccounts } from "./broker-sync.ts";
import { exposeRoutes, isMute, mayStartMute } from "./broker-voice.ts";
import { findNatsServer, isAtLeast } from "./nats-server.ts";

export interface CommandLine {
  program: string;
  args: string[];
  cwd: string;
}

export interface Broker extends CommandLine {
  mayStartMute: boolean;
  /** From 2.10, nats-server puts each write to its store on disk before it acknowledges it. */
  syncsItself: boolean;
}

/** Suits the configuration to the nats-server that is installed, and says how to start it. */
export function prepareBroker(home: string, report: (line: string) => void): Broker {
  const cwd = join(home, BROKER_FOLDER);
  if (!existsSync(join(cwd, BROKER_FILES.config))) {
    throw new UsageError(`${home} holds no broker configuration: set CTL_HOME to the folder made by \`ctl init\``);
  }
  const server = findNatsServer(report);
  const syncFile = join(cwd, BROKER_FILES.sync);
  const syncsItself = isAtLeast(server, 2, 10);
  const sync = formatSyncConfig(syncsItself);
  if (!existsSync(syncFile) || readFileSync(syncFile, "utf8") !== sync) writeFileSync(syncFile, sync, { mode: 0o600 });
  const watched = mayStartMute(server) && existsSync(join(cwd, BROKER_FILES.routeKey));
  return { program: server.path, args: ["--config", BROKER_FILES.config], cwd, mayStartMute: watched, syncsItself };
}

/** Mends what a power cut may have left, and the server cannot. Call it before each start. */
export function mendBroker({ cwd, syncsItself }: Broker, report: (line: string) => void): void {
  mendAccounts(cwd, report);
  const store = join(cwd, BROKER_FILES.store);
  if (syncsItself) dropIndex(store);
  else mendBlocks(store, report);
}

// The shell becomes the server, and leaves a watcher on descriptor 3. If that closes with no line written, ctl was
// killed, and so is the server: a stuck one would ignore SIGTERM, and keep the port from its successor.
const WITH_WATCHER = '(read line <&3 || kill -9 $$) >/dev/null 2>&1 & exec "$@" 3<&-';
const STOP_MS = 10_000;

function startServer({ program, args, cwd }: CommandLine): ChildProcess {
  // In its own session, so that Ctrl-C reaches it once, through us.
  return spawn("/bin/sh", ["-c", WITH_WATCHER, "sh", program, ...args], {
    cwd,
    detached: true,
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
}

async function statusOf(server: ChildProcess): Promise<number> {
  await once(server, "exit");
  const watcher = server.stdio[3];
  // An error means that the watcher has gone already.
  if (watcher instanceof Writable) await new Promise((done) => watcher.on("error", done).end("\n", () => done(null)));
  return server.signalCode ? 128 + constants.signals[server.signalCode] : (server.exitCode ?? 1);
}

/** Runs the broker until it ends, and returns the exit status. */
export async function runBroker(command: Broker, report: (line: string) => void): Promise<number> {
  let server: ChildProcess | undefined;
  let toldToStop = false;
  let wake = (): void => {};
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const) {
    process.on(signal, () => {
      server?.kill(signal);
      if (signal !== "SIGINT" && signal !== "SIGTERM") return;
      toldToStop = true;
      setTimeout(() => server?.kill("SIGKILL"), STOP_MS);
      wake();
    });
  }
  const disk = new DiskWatch(command.cwd, report);
  while (!toldToStop) {
    if (disk.full) {
      // Started now, it could come up without its stored state.
      await new Promise<void>((resolve) => {
        wake = disk.onRoom = resolve;
      });
      continue;
    }
    const routes = command.mayStartMute ? await exposeRoutes(command.cwd) : undefined;
    if (toldToStop) break;
    let renew = false;
    const startAnew = (why: string): void => {
      report(`${why}: starting nats-server anew`);
      renew = true;
      server?.kill("SIGKILL");
    };
    disk.onRoom = () => startAnew("the disk has room again");
    mendBroker(command, report);
    const exited = new AbortController();
    const synced = new BrokerSync(command.cwd, !command.syncsItself, report).run(exited.signal);
    watchForDeletion(command.cwd, exited.signal, () => startAnew("its store has been deleted"));
    server = startServer(routes ? { ...command, args: ["--config", BROKER_FILES.watched] } : command);
    if (routes)
      void isMute(routes, () => exited.signal.aborted).then(
        (mute) => mute && startAnew("it replicates nothing to its peers"),
      );
    const status = await statusOf(server);
    exited.abort();
    await synced;
    if (!toldToStop && !renew && !disk.full) return status;
  }
  // nats-server exits with 1 after an orderly stop.
  return 0;
}
