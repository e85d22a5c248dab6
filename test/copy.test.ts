import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { copyCases, halfWay, sparse } from "./cases/copy.ts";
import { type Cluster, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { peakMemory, type Site, siteOf } from "./support/site.ts";

let cluster: Cluster;
let site: Site;

beforeAll(async () => {
  cluster = await startCluster("n[1-3]", { env: { CTL_AGENT_GRACE: "6" } });
  site = siteOf({ transport: "bus", home: cluster.home, flags: [] });
});
afterAll(() => cluster?.stop());

describe("over the bus", () => copyCases(() => site));

test("the node's processes are killed: the old file is whole, and nothing else stays", async () => {
  const { outcome, expectOld } = await halfWay(site);
  const leader = execFileSync("pgrep", ["-P", String(cluster.pid("n1")), "-f", "ctl-push"], { encoding: "utf8" });
  process.kill(-Number.parseInt(leader, 10), "SIGKILL");
  expect((await outcome).code).toBe(137);
  await expectOld();
});

test("a write that fails half-way leaves the old file", async () => {
  const dest = tempFolder();
  fs.writeFileSync(`${dest}/big`, "old");
  const limit = (size) => execFileSync("prlimit", ["--pid", String(cluster.pid("n3")), `--fsize=${size}:`]);
  limit(2 ** 20);
  const { rows } = await site.json(["push", "n3", sparse(2 ** 23), "--dest", dest]);
  limit("unlimited");
  expect(rows).toMatchObject([{ status: "failed", files: 0 }]);
  expect([fs.readdirSync(dest), fs.readFileSync(`${dest}/big`, "utf8")]).toEqual([["big"], "old"]);
});

test("a stalled node fails alone", async () => {
  const { dest, outcome } = await halfWay(site, "n[1-2]", 2 ** 27, ["--stall-timeout", "5"]);
  await cluster.kill("n2", "SIGSTOP");
  const { code, stdout, stderr } = await outcome.finally(() => cluster.kill("n2", "SIGCONT"));
  expect([code, stdout]).toEqual([255, "n1: 1 file copied (128M), 0 unchanged\n"]);
  expect(stderr).toMatch(/^ctl: n2: lost/);
  await until(() => fs.readdirSync(dest).length === 1);
  expect(fs.statSync(`${dest}/big`).size).toBe(2 ** 27);
});

test("2 GB pass through ctl and the agent in flat memory", { timeout: 300_000 }, async () => {
  const dest = tempFolder();
  const child = site.spawn(["push", "n1", sparse(2 ** 31), "--dest", dest]);
  const outcome = outcomeOf(child);
  let peak = 0;
  await until(() => {
    if (child.exitCode !== null || child.signalCode !== null) return true;
    peak = peakMemory(child.pid) || peak;
    return false;
  }, 300_000);
  expect(await outcome).toMatchObject({ code: 0, stderr: "" });
  expect(fs.statSync(`${dest}/big`).size).toBe(2 ** 31);
  expect(Math.max(peak, peakMemory(cluster.pid("n1")))).toBeLessThan(300);
});
