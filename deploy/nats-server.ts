// Finds the broker's program.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, isAbsolute, join } from "node:path";
import { CtlError, messageOf } from "../proto/errors.ts";

export interface NatsServer {
  path: string;
  major: number;
  minor: number;
}

const NAME = "nats-server";
const VERSION_TIMEOUT_MS = 30_000;
const DOWNLOAD_TIMEOUT_MS = 180_000;
const INSTALL_LINES = {
  "apt-get": "sudo apt-get install nats-server",
  dnf: "sudo dnf install nats-server",
  apk: "sudo apk add nats-server",
  brew: "brew install nats-server",
};

export function isAtLeast(server: NatsServer, major: number, minor: number): boolean {
  return server.major > major || (server.major === major && server.minor >= minor);
}

function onPath(program: string, ...moreFolders: string[]): string[] {
  const folders = [...(process.env.PATH ?? "").split(delimiter), ...moreFolders].filter((folder) => isAbsolute(folder));
  return folders.map((folder) => join(folder, program)).filter((path) => existsSync(path));
}

function firstUsable(paths: string[]): NatsServer | undefined {
  for (const path of paths) {
    const { stdout } = spawnSync(path, ["--version"], { encoding: "utf8", timeout: VERSION_TIMEOUT_MS });
    const version = /v?(\d+)\.(\d+)\.\d/.exec(stdout ?? "");
    const server = { path, major: Number(version?.[1]), minor: Number(version?.[2]) };
    if (isAtLeast(server, 2, 9)) return server;
  }
  return undefined;
}

function run(cwd: string, program: string, ...args: string[]): void {
  const { status, error, stderr } = spawnSync(program, args, { cwd, encoding: "utf8", timeout: DOWNLOAD_TIMEOUT_MS });
  if (status !== 0) throw new CtlError(`${program}: ${error?.message ?? stderr.trim().split("\n").at(-1)}`);
}

/** Needs no root. apt checks the package against the distribution's signatures. */
function unpackDebianPackage(cache: string): void {
  mkdirSync(cache, { recursive: true });
  const work = mkdtempSync(join(cache, "download-"));
  try {
    try {
      run(work, "apt-get", "download", NAME);
    } catch {
      // The system's package lists are empty or stale, and only root may update them: fetch our own.
      for (const folder of ["lists/partial", "archives/partial"]) mkdirSync(join(work, folder), { recursive: true });
      const own = ["-o", `Dir::State::Lists=${work}/lists`, "-o", `Dir::Cache=${work}`];
      run(work, "apt-get", ...own, "update");
      run(work, "apt-get", ...own, "download", NAME);
    }
    run(work, "dpkg", "-x", readdirSync(work).find((name) => name.endsWith(".deb")) ?? "", "package");
    const program = ["sbin", "bin"].map((bin) => join(work, "package/usr", bin, NAME)).find((path) => existsSync(path));
    if (!program) throw new CtlError(`the package holds no ${NAME}`);
    renameSync(program, join(cache, NAME));
  } finally {
    rmSync(work, { recursive: true, force: true });
  }
}

/** Looks on the PATH, in /usr/sbin and in the cache, and then tries to unpack Debian's package into the cache. */
export function findNatsServer(report: (line: string) => void): NatsServer {
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "ctl");
  const search = (): NatsServer | undefined => firstUsable(onPath(NAME, "/usr/sbin", cache));
  let server = search();
  let fault = "";
  if (!server && onPath("apt-get").length > 0) {
    report(`${NAME} is not installed: unpacking the distribution's package into ${cache}`);
    try {
      unpackDebianPackage(cache);
      server = search();
    } catch (error) {
      fault = `, and fetching it failed (${messageOf(error)})`;
    }
  }
  if (server) return server;
  const line = Object.entries(INSTALL_LINES).find(([tool]) => onPath(tool).length > 0)?.[1];
  const byHand = "put the program from https://nats.io/download/ on the PATH";
  throw new CtlError(`${NAME} 2.9 or later is not installed${fault}: ${line ? `run \`${line}\`, or ` : ""}${byHand}`);
}
