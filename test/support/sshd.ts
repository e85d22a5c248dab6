// A real sshd on a free loopback port, with its own keys and configuration. It admits only the current account.
import { type ChildProcess, execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir, userInfo } from "node:os";
import { resolve as absolute, delimiter, join } from "node:path";

// sshd must be started by its full path, and an ordinary account's PATH lacks its folder.
const SSHD = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => absolute(folder, "sshd"))
  .find((path) => existsSync(path));
// Another process can take the port between our look and sshd's bind.
const ATTEMPTS = 5;

/** For `skipIf`. */
export const sshdIsMissing: boolean = SSHD === undefined;

/** From OpenSSH 9.8, sshd turns an address away for a while after failed or abandoned logins. */
export function sshdHasPenalties(): boolean {
  return /^PerSourcePenalties /im.test(String(spawnSync(SSHD ?? "sshd", ["-G", "-f", "/dev/null"]).stdout));
}

export interface SshdOptions {
  /** Lines for sshd_config and for ssh_config. They come first, so they override the defaults. */
  server?: string[];
  client?: (folder: string) => string[];
}

export interface Sshd {
  folder: string;
  port: number;
  /** An ssh_config, for `-F`, that leads every host name here. */
  config: string;
  identity: string;
  knownHosts: string;
  /** What sshd has logged since it began to listen. */
  log(): string;
  stop(): Promise<void>;
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const address = server.address();
  await once(server.close(), "close");
  if (address === null || typeof address === "string") throw new Error("found no free port");
  return address.port;
}

function writeLines(file: string, lines: string[]): string {
  writeFileSync(file, `${lines.join("\n")}\n`);
  return file;
}

/** `flags` are for ssh-keygen, and override the type and the empty passphrase. */
export function makeKey(file: string, ...flags: string[]): string {
  execFileSync("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-C", "", "-f", file, ...flags]);
  return file;
}

async function listen(config: string, attempts: number): Promise<{ daemon: ChildProcess; port: number }> {
  const port = await freePort();
  const daemon = spawn(SSHD ?? "sshd", ["-D", "-e", "-f", config, "-p", String(port)], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  const failure = await new Promise<string | undefined>((resolve, reject) => {
    let log = "";
    daemon.on("error", reject).on("close", () => resolve(log));
    daemon.stderr.on("data", (data: Buffer) => {
      log = (log + data.toString()).slice(-4096);
      if (log.includes("Server listening on")) resolve(undefined);
    });
  });
  if (failure === undefined) return { daemon, port };
  if (attempts > 1 && failure.includes("Address already in use")) return listen(config, attempts - 1);
  throw new Error(`sshd did not start: ${failure}`);
}

export async function startSshd({ server = [], client }: SshdOptions = {}): Promise<Sshd> {
  const folder = mkdtempSync(join(tmpdir(), "ctl-sshd-"));
  // The account's own start-up files may be slow or noisy. Other accounts may log in too, and cannot enter `folder`.
  const home = mkdtempSync(join(tmpdir(), "ctl-home-"));
  chmodSync(home, 0o755);
  const remove = (): void => {
    for (const path of [folder, home]) rmSync(path, { recursive: true, force: true });
  };
  const hostKey = makeKey(join(folder, "host_key"));
  const identity = makeKey(join(folder, "identity"));
  // As root, sshd insists on this empty folder, which its service would have made.
  if (process.platform === "linux" && userInfo().uid === 0) mkdirSync("/run/sshd", { recursive: true, mode: 0o755 });
  const serverConfig = writeLines(join(folder, "sshd_config"), [
    // One server stands in for many nodes. Of this option alone, sshd takes the last value.
    ...(server.some((line) => line.startsWith("MaxStartups")) ? [] : ["MaxStartups 1000"]),
    ...server,
    // Tests fail logins on purpose, and all come from one address.
    ...(sshdHasPenalties() ? ["PerSourcePenalties no"] : []),
    `SetEnv "HOME=${home}"`,
    "ListenAddress 127.0.0.1",
    `HostKey "${hostKey}"`,
    `AuthorizedKeysFile "${identity}.pub"`,
    `AllowUsers ${userInfo().username}`,
    "AuthenticationMethods publickey",
    "PermitUserRC no",
    "PidFile none",
    "StrictModes no",
    "UsePAM no",
  ]);
  const { daemon, port } = await listen(serverConfig, ATTEMPTS).catch((error: unknown) => {
    remove();
    throw error;
  });
  const exited = once(daemon, "exit");
  let log = "";
  daemon.stderr?.on("data", (data: Buffer) => {
    log += data.toString();
  });
  const abandon = (): void => {
    daemon.kill();
    remove();
  };
  process.once("exit", abandon);
  const publicKey = readFileSync(`${hostKey}.pub`, "utf8").trim();
  const knownHosts = writeLines(join(folder, "known_hosts"), [`[127.0.0.1]:${port} ${publicKey}`]);
  const config = writeLines(join(folder, "ssh_config"), [
    ...(client?.(folder) ?? []),
    "Host *",
    "HostName 127.0.0.1",
    `Port ${port}`,
    `User ${userInfo().username}`,
    `IdentityFile "${identity}"`,
    "IdentitiesOnly yes",
    "IdentityAgent none",
    `UserKnownHostsFile "${knownHosts}"`,
    "GlobalKnownHostsFile /dev/null",
    "StrictHostKeyChecking yes",
    "UpdateHostKeys no",
    "KexAlgorithms curve25519-sha256",
    "BatchMode yes",
  ]);
  async function stop(): Promise<void> {
    process.off("exit", abandon);
    abandon();
    await exited;
    // Sessions that are still open share this pipe, and would keep our process alive.
    daemon.stderr?.destroy();
  }
  return { folder, port, config, identity, knownHosts, log: () => log, stop };
}
