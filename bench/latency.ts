import { connect } from "../client/index.ts";
import { type BenchCluster, runningTrue, startCluster } from "./cluster.ts";
import { type Figure, type Series, timesAsFast, timesAsLong } from "./figure.ts";
import { startWarmOpenSsh } from "./openssh.ts";
import { type Benchmark, type Contender, type Defer, race, time } from "./runner.ts";

const WARM_UP = 10;
const ROUNDS = 51;

async function command({ contender }: BenchCluster): Promise<Figure> {
  const run = await runningTrue(1, (line, lines) => contender(["run", "n1", "--", line], lines));
  const node: Contender = { name: "node -e 0", argv: [process.execPath, "-e", "0"], lines: [] };
  const { ctl, floor } = await race({ ctl: run, floor: node }, 31);
  return timesAsLong("`true` on one agent", ctl, floor, 2);
}

async function library({ home }: BenchCluster, defer: Defer): Promise<Figure> {
  const cluster = await connect({ home });
  defer(() => cluster.close());
  const config = await startWarmOpenSsh(1, defer);
  const ours: Series = { name: "the library", unit: "ms", samples: [] };
  const theirs: Series = { name: "ssh, warm", unit: "ms", samples: [] };
  for (let round = -WARM_UP; round < ROUNDS; round++) {
    const began = performance.now();
    const [result] = await (await cluster.run("n1", "true")).results;
    const ctl = performance.now() - began;
    if (result?.status !== "ok") throw new Error(`the run ended as ${result?.status}: ${result?.error}`);
    const ssh = await time({ name: "ssh", argv: ["ssh", "-F", config, "n1", "true"], lines: [] });
    if (round < 0) continue;
    ours.samples.push(ctl);
    theirs.samples.push(ssh);
  }
  return timesAsFast("`true` through the library's open connection", ours, theirs, 1);
}

export const latency: Benchmark = {
  title: "`true` on one node",
  needs: ["ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const cluster = await startCluster("n1", defer);
    return [await command(cluster), await library(cluster, defer)];
  },
};
