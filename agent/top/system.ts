// The node's own counters. The kernel makes these files without waiting for any process or mount.
import { readdirSync, readFileSync } from "node:fs";
import type { SystemFiles } from "../../proto/procfs.ts";

const read = (name: string): string => readFileSync(`/proc/${name}`, "latin1");

/** Its length is the number of processes. */
export function readPids(): number[] {
  return readdirSync("/proc").map(Number).filter(Number.isInteger);
}

export function readSystemFiles(): SystemFiles {
  return { stat: read("stat"), meminfo: read("meminfo"), loadavg: read("loadavg"), uptime: read("uptime") };
}

/** Whether, by this table of mounts, accounts are kept from seeing each other's processes. */
export function hidesProcesses(mounts: string = read("self/mounts")): boolean {
  return /^\S+ \/proc proc \S*\bhidepid=(?!0|off)/m.test(mounts);
}
