import { spawn } from "node:child_process";
import { once } from "node:events";
import { startSshd } from "../test/support/sshd.ts";
import { type Contender, type Defer, time } from "./runner.ts";

/** pdsh at its best: all nodes at once, each over a ControlMaster socket that is already open. */
export async function warmPdsh(nodes: string[], defer: Defer): Promise<(line: string, lines: string[]) => Contender> {
  const sshd = await startSshd({
    // So that the shell reads none of the account's start-up files, as it does not under ctl.
    server: ["SetEnv HOME=/nonexistent"],
    client: (folder) => [`ControlPath "${folder}/%n"`],
  });
  defer(sshd.stop);
  for (const node of nodes) {
    const ssh = ["-F", sshd.config, node];
    const master = spawn("ssh", ["-M", "-N", "-f", ...ssh], { stdio: "ignore" });
    if ((await once(master, "exit"))[0] !== 0) throw new Error(`cannot open a ControlMaster socket for ${node}`);
    defer(() => once(spawn("ssh", ["-O", "exit", ...ssh], { stdio: "ignore" }), "exit"));
  }
  // With this ProxyCommand, an ssh that missed its socket fails instead of connecting the slow way.
  const env = { PDSH_SSH_ARGS_APPEND: `-F ${sshd.config} -o ProxyCommand=false` };
  const flags = ["-R", "ssh", "-S", "-f", String(nodes.length), "-w", nodes.join()];
  const pdsh = (line: string, lines: string[]): Contender => {
    return { name: "pdsh, warm", argv: ["pdsh", ...flags, line], env, lines };
  };
  await time(
    pdsh(
      "echo here",
      nodes.map((node) => `${node}: here`),
    ),
  );
  return pdsh;
}
