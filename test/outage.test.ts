import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { afterAll, expect, test } from "vitest";
import { type Cluster, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { pidsIn } from "./support/site.ts";

let cluster: Cluster;
afterAll(() => cluster?.stop());

test("after a minute without a broker every agent rejoins, and a run under way completes", {
  timeout: 240_000,
}, async () => {
  cluster = await startCluster("n[1-3]");
  const pids = join(tempFolder(), "pids");
  const child = cluster.spawn(["run", "n1", "--", `echo $$ >> ${pids}; cat`]);
  const outcome = outcomeOf(child);
  await pidsIn(pids, 1);
  await cluster.kill("broker1");
  child.stdin.end("sent in the outage\n");
  // The length of the outage is the case itself: it outlasts every timeout of the agents.
  await delay(60_000);
  await cluster.start("broker1");
  expect(await outcome).toMatchObject({ code: 0, stdout: "n1: sent in the outage\n" });
  await until(async () => (await cluster.ctl(["run", "n[1-3]", "--", "true"])).code === 0);
});
