// Remembers which process each daemon is. A pid alone will not do, because the kernel gives it out again.
import { existsSync, readFileSync, rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { CtlError, codeOf, messageOf } from "../../proto/errors.ts";
import { formatRecord, readRecord } from "../../proto/stored.ts";
import { type Daemon, type DevState, devPath, numbered, replaceFile } from "./state.ts";

/** These processes are not our children, so no event tells of their end. */
export const POLL_MS = 20;
const GRACE_MS = 10_000;

/** Tells a process from any other that has had its pid. Undefined once it has ended. */
function birthOf(pid: number): string | undefined {
  let stat: string;
  try {
    stat = readFileSync(`/proc/${pid}/stat`, "latin1");
  } catch (error) {
    if (codeOf(error) === "ENOENT" || codeOf(error) === "ESRCH") return undefined;
    throw error;
  }
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  const [state, threads, startTime] = [fields[0], fields[17], fields[19]];
  // A zombie holds its port until the last of its other threads has gone.
  if ((state === "Z" || state === "X") && Number(threads) <= 1) return undefined;
  return `${readFileSync("/proc/sys/kernel/random/boot_id", "latin1").trim()}/${startTime}`;
}

function recordFile(home: string, { name }: Daemon): string {
  return devPath(home, "pids", `${name}.json`);
}

export function rememberProcess(home: string, daemon: Daemon, pid: number): void {
  replaceFile(recordFile(home, daemon), formatRecord({ pid, birth: birthOf(pid) }));
}

/** Undefined if the daemon is not running. */
export function pidOf(home: string, daemon: Daemon): number | undefined {
  const file = recordFile(home, daemon);
  if (!existsSync(file)) return undefined;
  const { pid, birth } = readRecord(file);
  return typeof pid === "number" && birth !== undefined && birthOf(pid) === birth ? pid : undefined;
}

/** A broker that is needed for a majority and is not running. */
export function missingBroker(home: string, { brokers }: DevState): Daemon | undefined {
  const stopped = numbered("broker", brokers).filter((broker) => pidOf(home, broker) === undefined);
  return stopped.length > brokers / 2 ? stopped[0] : undefined;
}

export async function endsWithin(home: string, daemon: Daemon, limitMs: number): Promise<boolean> {
  const deadline = performance.now() + limitMs;
  while (pidOf(home, daemon) !== undefined) {
    if (performance.now() > deadline) return false;
    await delay(POLL_MS);
  }
  return true;
}

/** The process that syncs a broker's store, and ends by itself after that broker. */
export const syncOf = ({ name }: Daemon): Daemon => ({ kind: "broker", name: `${name} sync` });

async function stopDaemon(home: string, daemon: Daemon): Promise<void> {
  const send = (signal: NodeJS.Signals): void => {
    const pid = pidOf(home, daemon);
    try {
      if (pid !== undefined) process.kill(pid, signal);
    } catch (error) {
      if (codeOf(error) !== "ESRCH") throw new CtlError(`cannot stop ${daemon.name} (pid ${pid}): ${messageOf(error)}`);
    }
  };
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    send(signal);
    send("SIGCONT");
    if (await endsWithin(home, daemon, GRACE_MS)) return rmSync(recordFile(home, daemon), { force: true });
  }
  throw new CtlError(`${daemon.name} (pid ${pidOf(home, daemon)}) is still there after SIGKILL`);
}

/** Agents go first and the broker last, so that each can still send its last words. */
export async function stopDaemons(home: string, daemons: Daemon[]): Promise<void> {
  for (const kind of ["agent", "controller", "broker"]) {
    await Promise.all(daemons.filter((daemon) => daemon.kind === kind).map((daemon) => stopDaemon(home, daemon)));
  }
  const brokers = daemons.filter(({ kind }) => kind === "broker");
  await Promise.all(brokers.map((broker) => endsWithin(home, syncOf(broker), GRACE_MS)));
}
