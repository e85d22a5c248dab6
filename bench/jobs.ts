import { userInfo } from "node:os";
import { type BenchCluster, startCluster } from "./cluster.ts";
import { timesAsFast, timesAsLong } from "./figure.ts";
import { type Benchmark, type Contender, race } from "./runner.ts";

const COUNT = 1000;
const WORK = "1,000 queued `true` on 2 slots";

function array({ contender }: BenchCluster, name: string, ...command: string[]): Contender {
  const submit = contender(["submit", "--array", `1-${COUNT}`, "--wait", "--", ...command], []);
  // It prints its id and a summary. Its status is 0 only if every element succeeded.
  const quiet = 'said=$("$@" 2>&1) || { echo "$said" >&2; exit 1; }';
  return { ...submit, name, argv: ["sh", "-c", quiet, "sh", ...submit.argv] };
}

function peer(name: string, line: string): Contender {
  return { name, argv: ["sh", "-c", `seq ${COUNT} | ${line}`], lines: [] };
}

export const jobs: Benchmark = {
  title: "an array of tiny jobs",
  needs: ["parallel", "xargs"],
  async measure(defer) {
    const cluster = await startCluster("n1", defer);
    // The benchmark's own load must not close the queue.
    await cluster.ctl("queue", "set", "wait", "maxexec=2", "loadsched=1000", "loadstop=1000");
    const shell = userInfo().shell?.endsWith("/bash") ? "bash" : "sh";
    const contenders = {
      // One word is a line for the account's shell. Several are started as they are, which is what xargs does.
      ctl: array(cluster, "ctl", "true"),
      words: array(cluster, "ctl, no shell", "true", "1"),
      // At its fastest: with the smallest shell, and no files to hold each job's output.
      parallel: peer("GNU parallel, tuned", "PARALLEL_SHELL=/bin/sh parallel --plain --ungroup -j2 true"),
      xargs: peer("xargs -P2", "xargs -n1 -P2 true"),
      // These two do what ctl does: the first starts the same shell, and the second also keeps each job's output.
      shells: peer("xargs -P2, ctl's shell", `xargs -n1 -P2 ${shell} -c true`),
      usual: peer("GNU parallel, defaults", `PARALLEL_SHELL=${shell} parallel --plain -j2 true`),
    };
    const { ctl, words, parallel, xargs, shells, usual } = await race(contenders, 7);
    return [
      timesAsLong(WORK, ctl, xargs, 1.5),
      timesAsLong(WORK, ctl, shells),
      timesAsFast(WORK, ctl, usual, 2),
      timesAsFast(WORK, ctl, parallel, 2),
      timesAsLong("the same without a shell, as `true 1`", words, xargs, 1.5),
    ];
  },
};
