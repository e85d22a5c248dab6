// Runs one remote command on a local terminal, through ctl or through OpenSSH.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { quote } from "../proto/quoting.ts";
import { startCluster } from "./cluster.ts";
import { startOpenSsh } from "./openssh.ts";
import type { Program } from "./peers.ts";
import type { Defer } from "./runner.ts";

export const PTY_NEEDS: Program[] = ["script", "ssh", "/usr/sbin/sshd"];
// Lets the client turn the local terminal raw, which ctl does once the command has started.
const SETTLE_MS = 500;

export interface Terminal {
  type(keys: string): void;
  /** Resolves once this many more bytes have been shown. */
  shown(bytes: number): Promise<void>;
  /** From now on, shows no more than this. */
  slowTo(bytesPerSecond: number): void;
  closed: Promise<unknown>;
}

/** Resolves when `line` has begun, on a remote pty without echo or line editing. */
export type Opener = (line: string) => Promise<Terminal>;

async function open(argv: string[], env: NodeJS.ProcessEnv | undefined, defer: Defer): Promise<Terminal> {
  const child = spawn("script", ["-qec", `exec ${argv.map(quote).join(" ")}`, "/dev/null"], {
    env: { ...process.env, ...env, SHELL: "/bin/sh" },
    stdio: ["pipe", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  defer(async () => child.kill());
  let missing = 0;
  let waiter: { resolve(): void; reject(error: Error): void } | undefined;
  let pace: { rate: number; free: number } | undefined;
  child.on("close", () => waiter?.reject(new Error(`${argv[0]} ended with ${missing} bytes still to show`)));
  child.stdout.on("data", ({ length }: Buffer) => {
    missing -= length;
    if (missing <= 0) waiter?.resolve();
    if (!pace) return;
    const now = performance.now();
    pace.free = Math.max(pace.free, now - 2) + (1000 * length) / pace.rate;
    if (pace.free <= now) return;
    child.stdout.pause();
    setTimeout(() => child.stdout.resume(), pace.free - now);
  });
  const shown = (bytes: number): Promise<void> =>
    new Promise((resolve, reject) => {
      missing = bytes;
      waiter = { resolve, reject };
    });
  await shown(1);
  await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
  return {
    shown,
    closed,
    type: (keys) => void child.stdin.write(keys),
    slowTo(rate) {
      pace = { rate, free: 0 };
    },
  };
}

export async function startContenders(defer: Defer): Promise<{ ctl: Opener; ssh: Opener }> {
  const cluster = await startCluster("n1", defer);
  const config = await startOpenSsh(defer);
  const { argv, env } = cluster.contender(["exec", "n1", "--"], []);
  const ready = (line: string): string => `stty -icanon -echo; printf .; ${line}`;
  return {
    ctl: (line) => open([...argv, ready(line)], env, defer),
    ssh: (line) => open(["ssh", "-qt", "-F", config, "n1", ready(line)], undefined, defer),
  };
}
