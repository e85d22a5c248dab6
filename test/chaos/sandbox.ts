// The suite runs in process, mount and network namespaces of its own. When it ends, however it ends, the kernel removes
// every process, mount, link and rule that it made.
import { type ChildProcess, execFileSync, type StdioOptions, spawn, spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync, readlinkSync } from "node:fs";
import { join } from "node:path";
import { usePrivateMounts } from "../support/disk.ts";

export const WORK = "/run/chaos";
/** First on every host's PATH. */
export const BIN = join(WORK, "bin");

const UNSHARE = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"];
const OUTSIDE = "CTL_CHAOS_OUTSIDE";

const namespaces = (): string[] => ["net", "mnt", "pid"].map((kind) => readlinkSync(`/proc/self/ns/${kind}`));

export function system(program: string, args: string[], input?: string): string {
  return execFileSync(program, args, { input, encoding: "utf8", stdio: "pipe" });
}

export function worksInSandbox(line: string): boolean {
  return spawnSync("setpriv", [...UNSHARE, "sh", "-c", line], { stdio: "ignore" }).status === 0;
}

export function reasonToSkip(): string | undefined {
  if (process.getuid?.() !== 0) return "it needs root";
  if (!worksInSandbox("mount -t tmpfs chaos /run")) return "it needs util-linux, and the right to make namespaces";
  if (!worksInSandbox("ip link add name br type bridge && ip link add name v0 type veth peer name v1")) {
    return "it needs iproute2, and a kernel with bridges and veth";
  }
  return worksInSandbox("command -v nats-server") ? undefined : "it needs nats-server";
}

export function inSandbox(): boolean {
  const outside = process.env[OUTSIDE]?.split(" ");
  return outside?.length === 3 && namespaces().every((own) => !outside.includes(own));
}

/** Runs this program again, inside, with these arguments. The shell is process 1 there, and reaps orphans. */
export function spawnInSandbox(args: string[], stdio: StdioOptions): ChildProcess {
  const again = ["sh", "-c", '"$@"; exit $?', "sh", ...process.argv.slice(0, 2), ...args];
  const env = { ...process.env, [OUTSIDE]: namespaces().join(" ") };
  return spawn("setpriv", ["--pdeathsig", "KILL", ...UNSHARE, ...again], { env, stdio });
}

export function mountTmpfs(folder: string, size: string): void {
  mkdirSync(folder, { recursive: true });
  system("mount", ["-n", "-t", "tmpfs", "-o", `size=${size}`, "chaos", folder]);
}

export const natsVersion = (): string => /\d+\.\d+\.\S+/.exec(system("nats-server", ["--version"]))?.[0] ?? "";

/** Hides /run, where namespaces are named, and /tmp, where a killed keeper leaves a folder. */
export function furnishSandbox(): void {
  const checkout = process.cwd();
  const server = system("sh", ["-c", "command -v nats-server"]).trim();
  mountTmpfs("/run", "2g");
  // The server and the checkout may themselves be under /tmp.
  mkdirSync(BIN, { recursive: true });
  copyFileSync(server, join(BIN, "nats-server"));
  mountTmpfs("/tmp", "256m");
  mkdirSync(checkout, { recursive: true });
  system("mount", ["-n", "--no-canonicalize", "--rbind", ".", checkout]);
  usePrivateMounts();
  // A disk can be mounted anew only once it has gone from every host's view too.
  system("mount", ["-n", "--make-shared", "/run"]);
}
