import { resolve } from "node:path";
import manifest from "../package.json" with { type: "json" };
import { startSshd } from "../test/support/sshd.ts";
import { type Benchmark, type Contender, race, time } from "./runner.ts";

const NODES = Array.from({ length: 64 }, (_, index) => `n${index + 1}`);

/** Every contender makes 64 fresh connections, with the key exchange that the one ssh configuration names. */
function against(peer: "pdsh" | "clush"): Benchmark {
  return {
    title: `\`true\` on 64 agentless nodes, beside ${peer}`,
    needs: [peer, "ssh", "/usr/sbin/sshd"],
    async measure(defer) {
      const { config, stop } = await startSshd({ server: ["SetEnv HOME=/nonexistent"] });
      defer(stop);
      const env = { PDSH_SSH_ARGS_APPEND: `-F ${config}`, CTL_HOME: "/nonexistent/ctl" };
      const flags = peer === "pdsh" ? ["-R", "ssh"] : ["-n", "-o", `-F ${config}`];
      const theirs: Contender["argv"] = [peer, ...flags, "-S", "-f", "64", "-w", "n[1-64]"];
      const ctl = resolve(manifest.bin.ctl);
      const ours: Contender["argv"] = [process.execPath, ctl, "run", "n[1-64]", "-F", config, "--"];
      const contender = (argv: Contender["argv"], line: string, lines: string[] = []): Contender => {
        return { name: argv === ours ? "ctl" : peer, argv: [...argv, line], env, lines };
      };
      // `true` prints nothing, so first see that every node does run what it is sent.
      const greetings = NODES.map((node) => `${node}: here`);
      for (const argv of [theirs, ours]) await time(contender(argv, "echo here", greetings));
      const samples = await race(contender(theirs, "true"), contender(ours, "true"), 5);
      return { name: `${peer} / ctl`, samples, target: { atLeast: 1 } };
    },
  };
}

export const sshBesidePdsh: Benchmark = against("pdsh");
export const sshBesideClush: Benchmark = against("clush");
