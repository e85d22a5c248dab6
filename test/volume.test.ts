import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, expect, test } from "vitest";
import { type Cluster, startCluster, tempFolder, until } from "./support/cluster.ts";
import { peakMemory, pidsIn } from "./support/site.ts";

let cluster: Cluster;
afterAll(() => cluster?.stop());

test("1 GB of output read slowly slows the command, and memory stays flat", { timeout: 300_000 }, async () => {
  cluster = await startCluster("n1");
  const pids = join(tempFolder(), "pids");
  const line = `echo $$ >> ${pids}; yes ${"x".repeat(9999)} | head -n 100000`;
  const child = cluster.spawn(["run", "n1", "--", line]);
  const closed = once(child, "close");
  await pidsIn(pids, 1);

  const bytesRead = () => Number(/^rchar: (\d+)/m.exec(readFileSync(`/proc/${cluster.pid("n1")}/io`, "utf8"))?.[1]);
  const samples = [];
  await until(() => samples.push(bytesRead()) > 12 && samples.at(-1) - samples.at(-4) < 100_000);
  expect(samples.at(-1) - samples[0]).toBeLessThan(20e6);

  let received = 0;
  let peak = 0;
  for await (const data of child.stdout) {
    received += data.length;
    if (peak === 0 && received > 900e6) peak = peakMemory(child.pid);
  }
  expect([received, await closed]).toEqual([100_000 * 10_004, [0, null]]);
  for (const used of [peak, peakMemory(cluster.pid("n1")), peakMemory(cluster.pid("broker1"))]) {
    expect(used).toBeLessThan(250);
  }
});
