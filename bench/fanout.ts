import { setTimeout as delay } from "node:timers/promises";
import { runningTrue, startCluster } from "./cluster.ts";
import { type Series, timesAsFast, timesAsLong } from "./figure.ts";
import { pdsh, startWarmOpenSsh } from "./openssh.ts";
import { type Benchmark, type Contender, type Defer, race } from "./runner.ts";

const FEW = 64;
const MANY = 250;
const ROUNDS = 9;
// V8 compacts a new process's heap about 8 s after its start. In 64 agents at once, that outweighs a run.
const SETTLE_MS = 12_000;

const FLOOR: Contender = {
  name: "the floor",
  argv: ["sh", "-c", `"$0" -e 0 && seq ${FEW} | xargs -n1 -P2 true`, process.execPath],
  lines: [],
};

async function settledAgents(count: number, defer: Defer): Promise<Contender> {
  const all = `n[1-${count}]`;
  const cluster = await startCluster(all, defer);
  const run = await runningTrue(count, (line, lines) => cluster.contender(["run", all, "--", line], lines));
  await delay(SETTLE_MS);
  return run;
}

export const fanout: Benchmark = {
  title: "`true` on 64 agents. The floor is `node -e 0`, and then 64 processes by `xargs -P2`",
  needs: ["pdsh", "ssh", "/usr/sbin/sshd", "xargs"],
  async measure(defer) {
    const warm = await runningTrue(FEW, pdsh("pdsh, warm", FEW, await startWarmOpenSsh(FEW, defer)));
    const run = await settledAgents(FEW, defer);
    const { ctl, peer, floor } = await race({ ctl: run, peer: warm, floor: FLOOR }, ROUNDS);
    const work = `\`true\` on ${FEW} agents`;
    return [timesAsFast(work, ctl, peer, 4), timesAsLong(work, ctl, floor, 1.5)];
  },
};

function perNode({ samples }: Series, count: number): Series {
  return { name: `ctl on ${count}`, unit: "ms", samples: samples.map((ms) => ms / count) };
}

export const wideFanout: Benchmark = {
  title: "`true` on 250 agents, beside a cluster of 64. They need about 6 GB of memory",
  needs: [],
  async measure(defer) {
    const [small, large] = await Promise.all([settledAgents(FEW, defer), settledAgents(MANY, defer)]);
    const { few, many } = await race({ few: small, many: large }, ROUNDS);
    return [timesAsLong(`\`true\` on ${MANY} agents, per node`, perNode(many, MANY), perNode(few, FEW), 1)];
  },
};
