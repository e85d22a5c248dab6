import { startCluster } from "./cluster.ts";
import { type Benchmark, type Contender, type Defer, race } from "./runner.ts";

const COUNT = 1000;
const TITLE = "an array of 1,000 `true` on 2 slots";

async function array(defer: Defer): Promise<Contender> {
  const { ctl, contender } = await startCluster("n1", defer);
  // The benchmark's own load must not close the queue.
  await ctl("queue", "set", "wait", "maxexec=2", "loadsched=1000", "loadstop=1000");
  const submit = contender(["submit", "--array", `1-${COUNT}`, "--wait", "--", "true"], []);
  // It prints its id and a summary. Its status is 0 only if every element succeeded.
  const quiet = 'said=$("$@" 2>&1) || { echo "$said" >&2; exit 1; }';
  return { ...submit, argv: ["sh", "-c", quiet, "sh", ...submit.argv] };
}

function peer(name: string, line: string): Contender {
  return { name, argv: ["sh", "-c", `seq ${COUNT} | ${line}`], lines: [] };
}

export const jobsBesideParallel: Benchmark = {
  title: TITLE,
  needs: ["parallel"],
  async measure(defer) {
    const samples = await race(peer("parallel", "parallel -j2 true"), await array(defer), 3);
    return { name: "parallel / ctl", samples, target: { atLeast: 2 } };
  },
};

export const jobsBesideXargs: Benchmark = {
  title: TITLE,
  needs: ["xargs"],
  async measure(defer) {
    const samples = await race(await array(defer), peer("xargs", "xargs -n1 -P2 true"), 3);
    return { name: "ctl / xargs", samples, target: { atMost: 2.5 } };
  },
};
