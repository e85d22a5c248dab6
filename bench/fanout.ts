import { setTimeout as delay } from "node:timers/promises";
import { startCluster } from "./cluster.ts";
import { warmPdsh } from "./pdsh.ts";
import { type Benchmark, race, time } from "./runner.ts";

const NODES = Array.from({ length: 64 }, (_, index) => `n${index + 1}`);

// V8 compacts a new process's heap about 8 s after its start. In 64 agents at once, that outweighs a run.
const SETTLE_MS = 12_000;

export const fanout: Benchmark = {
  title: "`true` on 64 nodes",
  needs: ["pdsh", "ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const pdsh = await warmPdsh(NODES, defer);
    const { contender } = await startCluster("n[1-64]", defer);
    // `true` prints nothing, so first see that every node does run what it is sent.
    await time(
      contender(
        ["run", "n[1-64]", "--", "echo here"],
        NODES.map((node) => `${node}: here`),
      ),
    );
    await delay(SETTLE_MS);
    const samples = await race(pdsh("true", []), contender(["run", "n[1-64]", "--", "true"], []), 9);
    return { name: "pdsh / ctl", samples, target: { atLeast: 3 } };
  },
};
