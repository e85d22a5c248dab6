// A run counts as large by the nodes that it names, so one agent among many unknown names behaves as in a fleet.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, jsonLines, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { type Site, siteOf } from "./support/site.ts";

const LARGE = ["run", "n[1-40]", "--via", "bus", "--"];

let cluster: Cluster;
let site: Site;

beforeAll(async () => {
  cluster = await startCluster("n1");
  site = siteOf({ transport: "bus", home: cluster.home, flags: [] });
});
afterAll(() => cluster?.stop());

test("output that is too long to keep is acknowledged, and arrives whole", async () => {
  const { stdout } = await site.ctl([...LARGE, "seq 300000"]);
  expect(stdout).toBe(Array.from({ length: 300_000 }, (_, index) => `n1: ${index + 1}\n`).join(""));
});

test("a result that was sent while ctl was cut off comes when ctl probes, and the command runs once", async () => {
  const [starts, go] = [join(tempFolder(), "starts"), join(tempFolder(), "go")];
  const child = site.spawn([...LARGE, `echo once >> ${starts}; until [ -e ${go} ]; do sleep 0.05; done; echo hi`]);
  const outcome = outcomeOf(child);
  await until(() => existsSync(starts));
  child.kill("SIGSTOP");
  try {
    await cluster.kill("broker1");
    await cluster.start("broker1");
    await until(async () => (await site.ctl(["run", "n1", "--via", "bus", "--", "true"])).code === 0);
    writeFileSync(go, "");
    await until(async () => {
      const records = jsonLines((await site.ctl(["audit", "--json"])).stdout);
      return records.some(({ what, outcome }) => what?.includes(go) && outcome !== "running");
    });
  } finally {
    child.kill("SIGCONT");
  }
  const { stdout, stderr } = await outcome;
  expect([stdout, readFileSync(starts, "utf8")]).toEqual(["n1: hi\n", "once\n"]);
  expect(stderr).not.toContain("lost");
});
