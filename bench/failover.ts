import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type BenchCluster, type Daemon, startCluster } from "./cluster.ts";
import type { Figure } from "./figure.ts";
import { type Benchmark, time } from "./runner.ts";

const ROUNDS = 3;
// For every round, not only for the median.
const LIMIT_S = 10;
// For a daemon that has come back to catch up.
const SETTLE_MS = 3000;

/** The leading controller, or the broker that was last elected to lead the log's replicas. */
async function leading(kind: "broker" | "controller", { daemons: ofKind, home }: BenchCluster): Promise<Daemon> {
  const daemons = await ofKind(kind);
  const electedAt = ({ name }: Daemon): string => {
    const log = readFileSync(join(home, "dev/logs", `${name}.log`), "utf8");
    return [...log.matchAll(/\] (\S+ \S+) .*new stream leader/g)].at(-1)?.[1] ?? "";
  };
  const leader =
    daemons.find((daemon) => daemon.leader) ?? daemons.sort((a, b) => electedAt(b).localeCompare(electedAt(a)))[0];
  if (!leader) throw new Error(`the cluster has no ${kind}`);
  return leader;
}

export const failover: Benchmark = {
  title: "from the loss of a leader until a new run has ended on three nodes",
  needs: [],
  async measure(defer) {
    const cluster = await startCluster("n[1-3]", defer, ["--brokers", "3", "--controllers", "2"]);
    const run = cluster.contender(["run", "n[1-3]", "--", "true"], []);
    const figures: Figure[] = [];
    for (const kind of ["broker", "controller"] as const) {
      for (const signal of ["SIGKILL", "SIGSTOP"]) {
        const seconds: number[] = [];
        while (seconds.length < ROUNDS) {
          const { pid, name } = await leading(kind, cluster);
          process.kill(pid, signal);
          try {
            seconds.push((await time(run)) / 1000);
          } finally {
            if (signal === "SIGSTOP") process.kill(pid, "SIGCONT");
            else await cluster.ctl("dev", "start", name);
          }
          await delay(SETTLE_MS);
        }
        const work = `a new run, after the leading ${kind} is ${signal === "SIGKILL" ? "killed" : "frozen"}`;
        figures.push({ work, unit: "s", samples: seconds, target: { atMost: LIMIT_S } });
        if (Math.max(...seconds) > LIMIT_S) throw new Error(`${work}, took ${Math.max(...seconds).toFixed(1)} s`);
      }
    }
    return figures;
  },
};
