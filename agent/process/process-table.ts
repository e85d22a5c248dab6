// What /proc says about processes. Any of them may vanish, or be closed to us, between two reads.
import { closeSync, readdirSync, readFile, readFileSync, readlinkSync } from "node:fs";
import { promisify } from "node:util";
import { libc } from "./libc.ts";

export interface ProcessEntry {
  pid: number;
  parent: number;
  group: number;
  session: number;
  /** Clock ticks since boot. With the pid, it names one process for good. */
  startTime: number;
  alive: boolean;
}

const SYS_PIDFD_SEND_SIGNAL = 424;
const SYS_PIDFD_OPEN = 434;

function unlessGone<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    // It has ended, or is not ours to see, and then not ours to signal either.
    return undefined;
  }
}

export function readProcess(pid: number): ProcessEntry | undefined {
  const stat = unlessGone(() => readFileSync(`/proc/${pid}/stat`, "utf8"));
  if (!stat) return undefined;
  // The name before these fields may itself hold spaces and brackets.
  const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  // A process also shows as a zombie when only its first thread has ended.
  const alive = fields[0] !== "Z" || Number(fields[17]) > 1;
  return {
    pid,
    parent: Number(fields[1]),
    group: Number(fields[2]),
    session: Number(fields[3]),
    startTime: Number(fields[19]),
    alive,
  };
}

export function listProcesses(): ProcessEntry[] {
  const names = unlessGone(() => readdirSync("/proc")) ?? [];
  return names.flatMap((name) => (/^\d+$/.test(name) && readProcess(Number(name))) || []);
}

export function holdsAny(pid: number, links: string[]): boolean {
  const descriptors = unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  return descriptors.some((fd) => links.includes(unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) ?? ""));
}

/** Not synchronous, because this read waits for a process that is stuck in a page fault. */
export function hasVariable(pid: number, entry: string): Promise<boolean> {
  return promisify(readFile)(`/proc/${pid}/environ`).then(
    (environment) => environment.includes(`${entry}\0`),
    () => false,
  );
}

/** Signals that very process, and not a later one with its pid. */
export function signalProcess({ pid, startTime }: ProcessEntry, signal: number): void {
  const pidfd = libc.syscall(SYS_PIDFD_OPEN, "long", pid, "long", 0);
  if (readProcess(pid)?.startTime === startTime) {
    // Linux has pidfds from 5.3. Before that, microseconds remain between the check and the signal.
    if (pidfd < 0) libc.kill(pid, signal);
    else libc.syscall(SYS_PIDFD_SEND_SIGNAL, "long", pidfd, "long", signal, "long", 0, "long", 0);
  }
  if (pidfd >= 0) closeSync(pidfd);
}
