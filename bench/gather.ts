import { startCluster } from "./cluster.ts";
import { timesAsFast } from "./figure.ts";
import { clush, startWarmOpenSsh } from "./openssh.ts";
import { type Benchmark, race } from "./runner.ts";

const NODES = "n[1-16]";
const LINES = 100_000;
// clush takes tens of seconds for each.
const ROUNDS = 3;

export const gather: Benchmark = {
  title: "equal output from 16 agents, beside clush over warm sockets",
  needs: ["clush", "ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const { contender } = await startCluster(NODES, defer);
    const config = await startWarmOpenSsh(16, defer);
    const rule = "-".repeat(15);
    const numbers = Array.from({ length: LINES }, (_, index) => `${index + 1}`);
    const under = (title: string): string[] => [rule, title, rule, ...numbers];
    const command = `seq ${LINES}`;
    const contenders = {
      ctl: contender(["run", NODES, "-b", "--", command], under(`${NODES} (16)`)),
      // Without -q, clush writes its progress even to a pipe.
      peer: { ...clush(16, config, "-qb")(command, under(NODES)), name: "clush -b", needsNoWarmUp: true },
    };
    const { ctl, peer } = await race(contenders, ROUNDS);
    return [timesAsFast(`gather \`${command}\` from 16 agents`, ctl, peer, 15)];
  },
};
