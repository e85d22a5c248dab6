import { appendFileSync, copyFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { freePort } from "../deploy/dev/port.ts";
import { startBroker } from "./support/broker.ts";
import {
  type Cluster,
  jsonLines,
  outcomeOf,
  runCtl,
  spawnCtl,
  startCluster,
  tempFolder,
  until,
} from "./support/cluster.ts";
import { gate, jobsOn } from "./support/jobs.ts";

let cluster: Cluster;
const { ok, rows, submit, reach, statusOf } = jobsOn(() => cluster);
const folder = tempFolder();
const at = (name: string) => join(folder, name);
const file = at("backup");
const mark = (name: string) => `echo ${name} >> ${at("starts")}`;
const starts = () => readFileSync(at("starts"), "utf8").trim().split("\n").sort();
const listings = [
  ["user", "ls"],
  ["group", "ls"],
];
const ids = { done: "", waited: "", retried: "", running: "", later: "" };
let audit: { action: string }[];
let listed: string[];

beforeAll(async () => {
  appendFileSync(at("starts"), "");
  cluster = await startCluster("n1", { groups: { oss: "n1" } });
  for (const name of ["alice", "eve"])
    await ok(["user", "add", name, "--allow", "@oss", "--as", name, "--out", at(name)]);
  await ok(["user", "revoke", "eve"]);
  await ok(["token", "create", "w1", "--expires", "1h", "--out", at("token")]);
  const joiner = spawnCtl(["agent", "--join", at("token"), "--name", "w1"], { home: at("w1") });
  const left = outcomeOf(joiner);
  await until(async () => (await cluster.ctl(["run", "w1", "--", "true"])).code === 0);
  joiner.kill();
  await left;
  await ok(["node", "drain", "w1"]);
  await ok(["queue", "set", "night", "exec=off", "nice=7"]);
  ids.done = await submit(["--wait"], mark("done"));
  ids.waited = await submit(["-q", "night", "--array", "1-2"], mark("waited"));
  const failsOnce = `${mark("retried")}; ${gate(at("retry"))}; [ $CTL_JOB_ATTEMPT = 2 ]`;
  ids.retried = await submit(["-q", "now", "--retry", "1"], failsOnce);
  ids.running = await submit(["-q", "now"], `${mark("running")}; ${gate(at("end"))}; exit 3`);
  await until(() => starts().length === 3);
  listed = await Promise.all(listings.map((args) => ok([...args, "--json"])));
  audit = await rows("audit");
  expect(await rows("backup", file)).toMatchObject([{ nodes: 2, users: 2, groups: 1, jobs: 5, rootKeys: true }]);
});
afterAll(() => cluster.stop());

test("a backup is private, and replaces only a backup", async () => {
  expect(statSync(file).mode & 0o777).toBe(0o600);
  copyFileSync(file, at("again"));
  await ok(["backup", at("again")]);
  writeFileSync(at("notes"), "mine");
  expect((await cluster.ctl(["backup", at("notes")])).code).toBe(2);
  expect(readFileSync(at("notes"), "utf8")).toBe("mine");
  expect((await cluster.ctl(["backup", at("x")], { home: at("alice") })).stderr).toContain("no controller keys");
});

test.each<[string, (bytes: Buffer) => Buffer]>([
  ["truncated", (bytes) => bytes.subarray(0, -1)],
  ["altered", (bytes) => Buffer.from(bytes.toString("latin1").replace("alice", "alicf"), "latin1")],
  ["upgrade ctl", (bytes) => Buffer.concat([Buffer.from("ctl-backup 2"), bytes.subarray(12)])],
  ["is not a file that", () => Buffer.alloc(0)],
])("a bad file is refused, and nothing is made: %s", async (message, spoil) => {
  writeFileSync(at("bad"), spoil(readFileSync(file)));
  const { code, stderr } = await runCtl(["restore", at("bad")], { home: at("never") });
  expect([code === 0, existsSync(at("never"))]).toEqual([false, false]);
  expect(stderr).toContain(message);
});

test("restore never overwrites a cluster, and leaves nothing after a bad address", async () => {
  const before = readdirSync(cluster.home);
  expect((await cluster.ctl(["restore", file])).stderr).toContain("never overwrites");
  expect(readdirSync(cluster.home)).toEqual(before);
  expect((await runCtl(["restore", file, "--host", "a b"], { home: at("never") })).code).toBe(2);
  expect(existsSync(at("never"))).toBe(false);
});

test("an old backup moves the cluster to a new address, and no job runs twice", async () => {
  await ok(["queue", "set", "night", "exec=on"]);
  writeFileSync(at("retry"), "");
  ids.later = await submit([], mark("later"));
  expect(await statusOf(ids.waited, ids.retried, ids.later)).toBe(0);
  for (const name of ["n1", "controller1", "broker1"]) await cluster.kill(name);
  const ran = starts();

  const home = at("new");
  const place = ["--host", "127.0.0.1", "--listen", "127.0.0.1", "--port", String(await freePort())];
  const restored = await runCtl(["restore", file, ...place, "--json"], { home });
  expect(jsonLines(restored.stdout), restored.stderr).toMatchObject([{ held: [ids.waited, ids.retried] }]);
  for (const other of [cluster.home, cluster.nodeHome("n1"), at("alice"), at("eve"), at("w1")]) {
    copyFileSync(join(home, "cluster.json"), join(other, "cluster.json"));
  }
  const broker = await startBroker(home);
  onTestFinished(() => broker.stop());
  expect((await runCtl(["node", "ls"], { home: at("eve") })).stderr).toContain("refused the credential");
  expect((await runCtl(["doctor"], { home: at("w1") })).stdout).toContain("the broker accepts the node w1");
  for (const daemon of [spawnCtl(["controller"], { home }), spawnCtl(["agent"], { home: cluster.nodeHome("n1") })]) {
    const ended = outcomeOf(daemon);
    onTestFinished(async () => {
      daemon.kill();
      await ended;
    });
  }
  await until(async () => (await runCtl(["node", "ls", "--json"], { home: at("alice") })).stdout.includes('"up"'));
  expect(await Promise.all(listings.map((args) => ok([...args, "--json"])))).toEqual(listed);
  expect(await ok(["queue", "ls"])).toMatch(/night.*nice=7/);
  const records = await rows("audit");
  expect(records).toEqual(expect.arrayContaining(audit));
  expect(records.filter(({ action }) => action === "restore")).toHaveLength(1);

  await ok(["queue", "set", "night", "exec=on"]);
  writeFileSync(at("end"), "");
  expect(await statusOf(ids.running)).toBe(3);
  const fresh = await submit(["-q", "night", "--wait"], "true");
  expect(Number(fresh)).toBeGreaterThan(Number(ids.later));
  await reach(ids.done, "succeeded");
  expect((await reach(ids.waited, "held")).reason).toContain("may have run since");
  await reach(ids.retried, "held");
  expect(starts()).toEqual(ran);
  await ok(["job", "release", ids.waited]);
  expect(await statusOf(ids.waited)).toBe(0);
  expect(starts()).toHaveLength(ran.length + 2);
}, 120_000);
