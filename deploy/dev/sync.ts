// A dev cluster runs nats-server without `ctl broker`. Where that server needs its store synced, a process beside it does so.
import { spawn } from "node:child_process";
import type { Writable } from "node:stream";
import { BrokerSync } from "../broker-sync.ts";
import type { DevContext } from "./launch.ts";
import { rememberProcess, syncOf } from "./processes.ts";
import type { Daemon } from "./state.ts";

/** Returns a pipe for the server to hold: the process ends when that closes, however the server ends. */
export function startSync(context: DevContext, broker: Daemon, cwd: string, log: number): Writable | null {
  const args = [context.executable, "broker", "--sync-only"];
  const child = spawn(process.execPath, args, { cwd, detached: true, stdio: ["pipe", log, log] });
  if (child.pid !== undefined) rememberProcess(context.home, syncOf(broker), child.pid);
  child.unref();
  return child.stdin;
}

/** What that process does, in the broker's folder. */
export function syncBeside(report: (line: string) => void): Promise<void> {
  const ended = new AbortController();
  process.stdin.on("close", () => ended.abort()).resume();
  return new BrokerSync(process.cwd(), true, report).run(ended.signal);
}
