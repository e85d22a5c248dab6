import { startCluster } from "./cluster.ts";
import { type Benchmark, type Contender, race, time } from "./runner.ts";

export const latency: Benchmark = {
  title: "`true` on one node",
  needs: [],
  async measure(defer) {
    const { contender } = await startCluster("n1", defer);
    await time(contender(["run", "n1", "--", "echo here"], ["n1: here"]));
    const floor: Contender = { name: "node -e 0", argv: [process.execPath, "-e", "0"], lines: [] };
    const samples = await race(contender(["run", "n1", "--", "true"], []), floor, 31);
    return { name: "ctl / node -e 0", samples, target: { atMost: 2.5 } };
  },
};
