import { spawnSync } from "node:child_process";
import { fstatSync, readFileSync } from "node:fs";

/** Whether ctl can read and set the terminal on standard input without being stopped for it. */
export function inForeground(): boolean {
  if (process.platform !== "linux") {
    const { stdout } = spawnSync("ps", ["-o", "pgid=", "-o", "tpgid=", "-p", String(process.pid)]);
    const [group, owner = 0] = String(stdout).trim().split(/\s+/).map(Number);
    return owner <= 0 || owner === group;
  }
  const stat = readFileSync("/proc/self/stat", "latin1");
  const [, , group, , controlling, owner = 0] = stat
    .slice(stat.lastIndexOf(")") + 2)
    .split(" ")
    .map(Number);
  // Job control covers only the controlling terminal, which /dev/tty (device 5, 0) also names.
  return owner <= 0 || owner === group || ![controlling, 5 << 8].includes(fstatSync(0).rdev);
}
