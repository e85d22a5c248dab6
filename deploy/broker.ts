// Runs nats-server on the configuration in a CTL_HOME.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import { join } from "node:path";
import { Writable } from "node:stream";
import { UsageError } from "../proto/errors.ts";
import { BROKER_FILES, BROKER_FOLDER, formatSyncConfig } from "./broker-config.ts";
import { findNatsServer, isAtLeast } from "./nats-server.ts";

export interface CommandLine {
  program: string;
  args: string[];
  cwd: string;
}

/** Suits the configuration to the nats-server that is installed, and says how to start it. */
export function prepareBroker(home: string, report: (line: string) => void): CommandLine {
  const cwd = join(home, BROKER_FOLDER);
  if (!existsSync(join(cwd, BROKER_FILES.config))) {
    throw new UsageError(`${home} holds no broker configuration: set CTL_HOME to the folder made by \`ctl init\``);
  }
  const server = findNatsServer(report);
  const syncFile = join(cwd, BROKER_FILES.sync);
  const sync = formatSyncConfig(isAtLeast(server, 2, 10));
  if (!existsSync(syncFile) || readFileSync(syncFile, "utf8") !== sync) writeFileSync(syncFile, sync, { mode: 0o600 });
  return { program: server.path, args: ["--config", BROKER_FILES.config], cwd };
}

// The shell becomes the server, and leaves a watcher on descriptor 3. If that closes with no line written, ctl was
// killed, and the watcher stops the server.
const WITH_WATCHER = '(read line <&3 || kill $$) >/dev/null 2>&1 & exec "$@" 3<&-';

/** Runs the broker until it ends, and returns the exit status. */
export async function runBroker({ program, args, cwd }: CommandLine): Promise<number> {
  // In its own session, so that Ctrl-C reaches it once, through us.
  const server = spawn("/bin/sh", ["-c", WITH_WATCHER, "sh", program, ...args], {
    cwd,
    detached: true,
    stdio: ["ignore", "inherit", "inherit", "pipe"],
  });
  let toldToStop = false;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const) {
    process.on(signal, () => {
      toldToStop ||= signal === "SIGINT" || signal === "SIGTERM";
      server.kill(signal);
    });
  }
  await once(server, "exit");
  const watcher = server.stdio[3];
  // An error means that the watcher has gone already.
  if (watcher instanceof Writable) await new Promise((done) => watcher.on("error", done).end("\n", () => done(null)));
  // nats-server exits with 1 after an orderly stop.
  if (toldToStop) return 0;
  return server.signalCode ? 128 + constants.signals[server.signalCode] : (server.exitCode ?? 1);
}
