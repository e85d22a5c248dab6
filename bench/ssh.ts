import { CTL, runningTrue } from "./cluster.ts";
import { timesAsFast } from "./figure.ts";
import { clush, pdsh, startOpenSsh } from "./openssh.ts";
import { type Benchmark, race } from "./runner.ts";

const NODES = 64;
const WORK = "`true` on 64 agentless nodes";

export const ssh: Benchmark = {
  title: "64 fresh connections, all with one ssh configuration",
  needs: ["pdsh", "clush", "ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const config = await startOpenSsh(defer);
    const contenders = {
      ctl: await runningTrue(NODES, (line, lines) => ({
        name: "ctl",
        argv: [process.execPath, CTL, "run", `n[1-${NODES}]`, "-F", config, "--", line],
        env: { CTL_HOME: "/nonexistent/ctl" },
        lines,
      })),
      pdsh: await runningTrue(NODES, pdsh("pdsh", NODES, config)),
      clush: await runningTrue(NODES, clush(NODES, config)),
    };
    const times = await race(contenders, 5);
    return [timesAsFast(WORK, times.ctl, times.pdsh, 1), timesAsFast(WORK, times.ctl, times.clush, 1)];
  },
};
