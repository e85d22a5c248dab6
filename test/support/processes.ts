import { readdirSync, readFileSync } from "node:fs";

function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    // It has ended, or is another user's.
    return "";
  }
}

/** A zombie does not count. */
export function isAlive(pid: number): boolean {
  return /^State:\s+[^ZX\s]/m.test(readProc(pid, "status"));
}

/** The processes whose CTL_HOME is `folder` or lies in it. */
export function processesIn(folder: string): { pid: number; command: string }[] {
  const isInside = (entry: string) => `${entry}/`.startsWith(`CTL_HOME=${folder}/`);
  return readdirSync("/proc")
    .map(Number)
    .filter((pid) => pid > 0 && readProc(pid, "environ").split("\0").some(isInside))
    .map((pid) => ({ pid, command: readProc(pid, "cmdline").replaceAll("\0", " ").trim() }));
}
