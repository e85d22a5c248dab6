// A dev cluster runs nats-server without `ctl broker`. A process beside it syncs what that server does not.
import { spawn } from "node:child_process";
import type { Writable } from "node:stream";
import type { Broker } from "../broker.ts";
import { BrokerSync } from "../broker-sync.ts";
import type { DevContext } from "./launch.ts";
import { rememberProcess, syncOf } from "./processes.ts";
import type { Daemon } from "./state.ts";

/** Returns a pipe for the server to hold: the process ends when that closes, however the server ends. */
export function startSync(context: DevContext, daemon: Daemon, broker: Broker, log: number): Writable | null {
  const args = [context.executable, "broker", "--sync-only", broker.syncsItself ? "accounts" : "all"];
  const child = spawn(process.execPath, args, { cwd: broker.cwd, detached: true, stdio: ["pipe", log, log] });
  if (child.pid !== undefined) rememberProcess(context.home, syncOf(daemon), child.pid);
  child.unref();
  return child.stdin;
}

/** What that process does, in the broker's folder. */
export function syncBeside(what: string, report: (line: string) => void): Promise<void> {
  const ended = new AbortController();
  process.stdin.on("close", () => ended.abort()).resume();
  return new BrokerSync(process.cwd(), what === "all", report).run(ended.signal);
}
