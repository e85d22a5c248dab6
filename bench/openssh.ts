// OpenSSH at its best, under the peers. One sshd stands in for every node.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFile } from "node:fs/promises";
import { startSshd } from "../test/support/sshd.ts";
import { nodesTo } from "./cluster.ts";
import type { Contender, Defer } from "./runner.ts";

/** Lines for sshd_config and for ssh_config. They come first, and so prevail. */
export interface Settings {
  server?: string[];
  client?: string[];
}

/** Returns an ssh configuration. Its key exchange is curve25519, which takes a fraction of the default's time. */
export async function startOpenSsh(defer: Defer, { server = [], client = [] }: Settings = {}): Promise<string> {
  const { config, stop } = await startSshd({
    // So that the shell reads none of the account's start-up files, as it does not under ctl.
    server: [...server, "SetEnv HOME=/nonexistent"],
    // The default cipher, ChaCha20, does not use the processor's AES instructions.
    client: () => [...client, "Host *", "Ciphers aes128-gcm@openssh.com"],
  });
  defer(stop);
  return config;
}

/** The same, with a ControlMaster socket already open for each of `n1` to `nCOUNT`. */
export async function startWarmOpenSsh(count: number, defer: Defer, settings?: Settings): Promise<string> {
  const cold = await startOpenSsh(defer, settings);
  const warm = `${cold}-warm`;
  const sockets = `${cold}-%n`;
  // With this ProxyCommand, an ssh that missed its socket fails instead of connecting the slow way.
  await writeFile(warm, `ControlPath "${sockets}"\nProxyCommand false\nBatchMode yes\n`);
  for (const node of nodesTo(count)) {
    const master = spawn("ssh", ["-MNf", "-F", cold, "-S", sockets, node], { stdio: "ignore" });
    if ((await once(master, "exit"))[0] !== 0) throw new Error(`cannot open a ControlMaster socket for ${node}`);
    defer(() => once(spawn("ssh", ["-O", "exit", "-F", warm, node], { stdio: "ignore" }), "exit"));
  }
  return warm;
}

/** On all nodes at once. */
export function pdsh(name: string, count: number, config: string): (line: string, lines: string[]) => Contender {
  const flags = ["-R", "ssh", "-S", "-f", String(count), "-w", `n[1-${count}]`];
  const env = { PDSH_SSH_ARGS_APPEND: `-F ${config}` };
  return (line, lines) => ({ name, argv: ["pdsh", ...flags, line], env, lines });
}

/** On all nodes at once, and without reading its input. */
export function clush(count: number, config: string, ...more: string[]): (line: string, lines: string[]) => Contender {
  const flags = ["-n", "-S", "-f", String(count), "-o", `-F ${config}`, "-w", `n[1-${count}]`, ...more];
  return (line, lines) => ({ name: "clush", argv: ["clush", ...flags, line], lines });
}
