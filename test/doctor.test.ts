import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { checkNodes } from "../deploy/doctor/cluster.ts";
import { wire } from "../proto/messages.ts";
import { type Cluster, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";

let cluster: Cluster;
const alice = join(tempFolder(), "alice");

async function doctor(home?: string) {
  const { code, stdout } = await cluster.ctl(["doctor", "--json"], { home });
  const rows = jsonLines(stdout);
  for (const { level, fix } of rows) expect(Boolean(fix)).toBe(level !== "ok");
  const faults = rows.filter(({ level }) => level === "fault");
  expect(code).toBe(faults.length > 0 ? 1 : 0);
  return { rows, faults, of: (name: string) => rows.find(({ check }) => check === name) };
}

beforeAll(async () => {
  const skew = join(tempFolder(), "skew.cjs");
  const late = "const now = Date.now; Date.now = () => now() - 300_000;";
  writeFileSync(skew, `if (/nodes.n[23]$/.test(process.env.CTL_HOME)) { ${late} }`);
  cluster = await startCluster("n[1-3]", { controllers: 2, env: { NODE_OPTIONS: `--require ${skew}` } });
  await cluster.ctl(["user", "add", "alice", "--allow", "n1", "--as", "alice", "--out", alice]);
});
afterAll(() => cluster.stop());

test("a working cluster has no fault, and clocks that are off are named", async () => {
  const { faults, of } = await doctor();
  expect(faults).toEqual([]);
  expect(of("leader").message).toMatch(/controller\d leads.*standing by: controller\d$/);
  for (const check of ["ca", "tls", "replicas", "nodes", "agents"]) expect(of(check).level).toBe("ok");
  expect(of("sync").level).toBe(/ 2\.9\./.test(of("broker").message) ? "warning" : "ok");
  expect((await cluster.ctl(["doctor"])).stdout).toMatch(/warning +clocks +n\[2-3\]: .* 5 minutes behind/);
});

test("it works for an ordinary user and on a node", async () => {
  const user = await doctor(alice);
  expect([user.faults, user.of("nodes").message, user.of("disk")]).toEqual([[], "1 of 1 are up", undefined]);
  const node = await doctor(cluster.nodeHome("n1"));
  expect([node.faults, node.of("credential").message]).toEqual([[], "the broker accepts the node n1"]);
});

test("an open or revoked credential is a fault, and so is a folder with no cluster", async () => {
  chmodSync(join(alice, "credential"), 0o644);
  await cluster.ctl(["user", "revoke", "alice"]);
  expect((await doctor(alice)).faults).toMatchObject([{ check: "files" }, { check: "credential" }]);
  expect((await doctor(tempFolder())).faults[0].message).toContain("no cluster is configured");
});

test("agents of another version are named", () => {
  const node = (name: string, agentVersion: string) =>
    new wire.NodeInfo({ node: name, up: true, facts: new wire.Facts({ agentVersion }) });
  const found = checkNodes([node("a", "1.0.0"), node("b", "2.0.0")], "2.0.0");
  expect(found.filter(({ level }) => level !== "ok")).toMatchObject([{ check: "agents", nodes: ["a"] }]);
});

test("it goes as far as it can while nodes, controllers and the broker fail", async () => {
  for (const node of ["n1", "n2"]) await cluster.kill(node);
  await until(async () => (await doctor()).faults[0]?.nodes === "n[1-2]");
  for (const name of ["controller1", "controller2"]) await cluster.kill(name);
  const headless = await doctor();
  expect([headless.faults, headless.of("tls")]).toMatchObject([[{ check: "leader" }], { level: "ok" }]);
  await cluster.kill("broker1", "SIGSTOP");
  const frozen = await doctor();
  expect(frozen.faults[0].message).toContain("no answer within");
  expect(frozen.of("ca").level).toBe("ok");
  await cluster.kill("broker1");
  expect((await doctor()).faults[0].fix).toContain("start `ctl broker`");
});
