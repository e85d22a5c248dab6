// Starts one daemon of a dev cluster, and waits until it is ready.

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, fstatSync, mkdirSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { readControllerHome } from "../../proto/authority.ts";
import { connectBus } from "../../proto/connect.ts";
import { CtlError, messageOf, UnavailableError } from "../../proto/errors.ts";
import { type Broker, type CommandLine, mendBroker, prepareBroker } from "../broker.ts";
import { metricsEnvironment } from "./metrics.ts";
import { POLL_MS, rememberProcess } from "./processes.ts";
import { type Daemon, devPath, peerFolder, requireState } from "./state.ts";
import { startSync } from "./sync.ts";

export interface DevContext {
  home: string;
  /** The script that Node runs as `ctl`. */
  executable: string;
  report: (line: string) => void;
  signal: AbortSignal;
}

export const READY_TIMEOUT_MS = 60_000;
const LOG_LINES_SHOWN = 15;

function brokerOf({ home, report }: DevContext, { name }: Daemon): Broker {
  const broker = prepareBroker(requireState(home).brokers > 1 ? join(home, peerFolder(name)) : home, report);
  mendBroker(broker, report);
  return broker;
}

function commandOf({ home, executable }: DevContext, { kind, name }: Daemon): CommandLine {
  const args = kind === "controller" ? [kind, "--name", name] : [kind];
  const cwd = kind === "controller" ? home : devPath(home, "nodes", name);
  return { program: process.execPath, args: [executable, ...args], cwd };
}

async function brokerAnswers(home: string, { name }: Daemon, signal: AbortSignal): Promise<void> {
  const { profile } = await readControllerHome(home);
  const number = Number(name.slice("broker".length));
  const servers = profile.servers.slice(number - 1, number);
  for (;;) {
    try {
      return await (await connectBus({ ...profile, servers })).close();
    } catch (error) {
      if (!(error instanceof UnavailableError)) throw error;
    }
    await delay(POLL_MS, undefined, { signal });
  }
}

/** Calls `isReady` with a signal that aborts once the answer no longer matters. */
async function awaitReady(
  child: ChildProcess,
  interrupted: AbortSignal,
  isReady: (signal: AbortSignal) => Promise<unknown>,
): Promise<void> {
  const settled = new AbortController();
  const { signal } = settled;
  const fail = (reason: string): Promise<never> => Promise.reject(new CtlError(reason));
  try {
    await Promise.race([
      isReady(signal),
      once(child, "exit", { signal }).then(() =>
        fail(`it ended with ${child.signalCode ?? `status ${child.exitCode}`}`),
      ),
      delay(READY_TIMEOUT_MS, null, { signal }).then(() => fail(`it was not ready in ${READY_TIMEOUT_MS / 1000} s`)),
      once(interrupted, "abort", { signal }).then(() => fail("interrupted")),
    ]);
  } finally {
    settled.abort();
  }
}

/** If this fails, the daemon may still be running: the caller stops it. */
export async function launch(context: DevContext, daemon: Daemon): Promise<void> {
  const { home, signal } = context;
  const metrics = daemon.kind === "broker" ? {} : await metricsEnvironment(home, daemon);
  signal.throwIfAborted();
  const broker = daemon.kind === "broker" ? brokerOf(context, daemon) : undefined;
  const { program, args, cwd } = broker ?? commandOf(context, daemon);
  mkdirSync(devPath(home, "logs"), { recursive: true, mode: 0o700 });
  const logFile = devPath(home, "logs", `${daemon.name}.log`);
  const log = openSync(logFile, "a", 0o600);
  const logStart = fstatSync(log).size;
  const lifeline = broker && startSync(context, daemon, broker, log);
  const child = spawn(program, args, {
    cwd,
    detached: true,
    env: broker
      ? process.env
      : { ...process.env, ...metrics, CTL_HOME: cwd, CTL_STATE_DIR: undefined, CTL_READY_FD: "3" },
    stdio: ["ignore", log, log, broker ? (lifeline ?? "ignore") : "pipe"],
  });
  closeSync(log);
  lifeline?.destroy();
  if (child.pid !== undefined) rememberProcess(home, daemon, child.pid);
  const readyPipe = broker ? undefined : child.stdio[3];
  try {
    await awaitReady(child, signal, (moot) =>
      readyPipe ? once(readyPipe, "data", { signal: moot }) : brokerAnswers(home, daemon, moot),
    );
  } catch (error) {
    signal.throwIfAborted();
    const lines = readFileSync(logFile).subarray(logStart).toString().trimEnd().split("\n").slice(-LOG_LINES_SHOWN);
    const message = `${daemon.name} did not start: ${messageOf(error)}. From ${logFile}:\n${lines.join("\n")}`;
    throw new CtlError(message, { cause: error });
  } finally {
    readyPipe?.destroy();
    child.unref();
  }
}
