// Finds the programs that the benchmarks need, or installs them. ctl itself does so for the broker.
import { spawnSync } from "node:child_process";

/** Each program, and its Debian package. */
const PACKAGES = {
  clush: "clustershell",
  nodeset: "clustershell",
  parallel: "parallel",
  pdsh: "pdsh",
  ps: "procps",
  scp: "openssh-client",
  script: "bsdutils",
  ssh: "openssh-client",
  "/usr/sbin/sshd": "openssh-server",
  unshare: "util-linux",
  xargs: "findutils",
} as const;

export type Program = keyof typeof PACKAGES;

function isInstalled(program: string): boolean {
  return spawnSync("/bin/sh", ["-c", 'command -v "$0"', program]).status === 0;
}

function apt(...args: string[]): boolean {
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  return spawnSync("apt-get", ["-qq", ...args], { env, stdio: ["ignore", "inherit", "inherit"] }).status === 0;
}

/** Throws, with the command to run, if one is missing and cannot be installed. */
export function requirePrograms(programs: Program[]): void {
  const missing = [...new Set(programs)].filter((program) => !isInstalled(program));
  if (missing.length === 0) return;
  const packages = [...new Set(missing.map((program) => PACKAGES[program]))];
  const install = ["install", "--no-install-recommends", ...packages];
  if (process.getuid?.() === 0 && isInstalled("apt-get")) {
    console.log(`Installing ${packages.join(", ")}...`);
    if (apt("update") && apt("-y", ...install) && missing.every(isInstalled)) return;
  }
  throw new Error(`cannot find ${missing.join(", ")}. On Debian, run: sudo apt-get ${install.join(" ")}`);
}
