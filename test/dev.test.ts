import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { requireProfile } from "../proto/home.ts";
import { initHome } from "./support/broker.ts";
import {
  type Cluster,
  isAlive,
  jsonLines,
  outcomeOf,
  runCtl,
  spawnCtl,
  startCluster,
  tempFolder,
  until,
} from "./support/cluster.ts";
import { processesIn } from "./support/processes.ts";

describe("a dev cluster", () => {
  let cluster: Cluster;
  const status = async () => jsonLines((await cluster.ctl(["dev", "status", "--json"])).stdout);
  const nodesThatRun = async (targets: string) => {
    const results = jsonLines((await cluster.ctl(["run", targets, "--json", "--", "true"])).stdout);
    return results.flatMap((result) => (result.status === "ok" ? [result.node] : [])).sort();
  };

  beforeAll(async () => {
    cluster = await startCluster("n[1-3]", { groups: { oss: "n[1-2]" }, controllers: 2 });
  });
  afterAll(() => cluster.stop());

  test("is ready when up returns, and lists its real processes", async () => {
    expect(await nodesThatRun("@oss")).toEqual(["n1", "n2"]);
    const rows = await status();
    expect(rows.map(({ kind, name }) => `${kind} ${name}`)).toEqual([
      "broker broker1",
      "controller controller1",
      "controller controller2",
      "agent n1",
      "agent n2",
      "agent n3",
    ]);
    expect(rows.filter((row) => row.leader === true)).toHaveLength(1);
    expect(rows.every((row) => isAlive(row.pid) && "metricsUrl" in row)).toBe(true);
    expect(readFileSync(`/proc/${rows[0].pid}/comm`, "utf8")).toBe("nats-server\n");
    expect(requireProfile(cluster.home, "user").dev).toBe(true);
  });

  test("starts a killed agent once, however many ask", async () => {
    await cluster.kill("n2");
    expect((await status()).find((row) => row.name === "n2").pid).toBeNull();
    await Promise.all([cluster.start("n2"), cluster.start("N2")]);
    expect(processesIn(cluster.nodeHome("n2"))).toHaveLength(1);
    expect(await nodesThatRun("n2")).toEqual(["n2"]);
    expect((await cluster.ctl(["dev", "start", "n9"])).code).toBe(2);
  });

  test("works again after its broker is killed and started", async () => {
    await cluster.kill("broker1");
    expect((await status()).filter((row) => row.pid === null || row.leader)).toMatchObject([{ name: "broker1" }]);
    await cluster.start("broker1");
    await until(async () => (await nodesThatRun("n[1-3]")).length === 3);
  });

  test("on down, stops a frozen agent and spares a process that has inherited a daemon's pid", async () => {
    const bystander = spawn("sleep", ["600"]);
    onTestFinished(() => void bystander.kill());
    await cluster.kill("n1");
    const record = join(cluster.home, "dev/pids/n1.json");
    writeFileSync(record, JSON.stringify({ ...JSON.parse(readFileSync(record, "utf8")), pid: bystander.pid }));
    await cluster.kill("n2", "SIGSTOP");
    expect((await cluster.ctl(["dev", "down"])).code).toBe(0);
    expect(processesIn(cluster.home)).toEqual([]);
    expect(isAlive(bystander.pid)).toBe(true);
  });
});

test("up resumes the stored state, with a node revoked, a node added and the old port taken", async () => {
  const cluster = await startCluster("n[1-3]", { groups: { oss: "n1" } });
  onTestFinished(() => cluster.stop());
  for (const args of ["group add oss n2", "node revoke n3", "dev down"]) {
    expect(await cluster.ctl(args.split(" "))).toMatchObject({ code: 0 });
  }
  const port = Number(requireProfile(cluster.home, "user").servers[0].split(":")[1]);
  const squatter = createServer().listen(port, "127.0.0.1");
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  const up = await cluster.ctl(["dev", "up", "n[1-4]", "--group", "oss=n1"]);
  expect(up).toMatchObject({ code: 0, stderr: expect.stringMatching(/port is taken.*n3 is revoked/s) });
  const { stdout } = await cluster.ctl(["run", "@oss,n4", "--", "echo", "hi"]);
  expect(stdout.trim().split("\n").sort()).toEqual(["n1: hi", "n2: hi", "n4: hi"]);
});

test("a failed up shows the daemon's log, and stops what it started", async () => {
  const cluster = await startCluster("n[1-2]");
  onTestFinished(() => cluster.stop());
  await cluster.ctl(["dev", "down"]);
  writeFileSync(join(cluster.nodeHome("n2"), "credential"), "");
  const { code, stderr } = await cluster.ctl(["dev", "up"]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/n2 did not start.*credential is damaged/s)]);
  expect(processesIn(cluster.home)).toEqual([]);
});

test("an interrupted up stops what it started", async () => {
  const home = tempFolder();
  onTestFinished(async () => void (await runCtl(["dev", "down"], { home })));
  const up = spawnCtl(["dev", "up", "n[1-200]"], { home });
  const outcome = outcomeOf(up);
  await until(() => existsSync(join(home, "dev/pids/n1.json")));
  up.kill("SIGINT");
  expect(await outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("interrupted") });
  expect(processesIn(home)).toEqual([]);
});

test("up leaves a real cluster's home alone", async () => {
  const home = await initHome();
  const before = readdirSync(home, { recursive: true });
  const { code, stderr } = await runCtl(["dev", "up", "n1"], { home });
  expect([code, stderr]).toEqual([2, expect.stringContaining("a real cluster")]);
  expect(readdirSync(home, { recursive: true })).toEqual(before);
});

test.each([
  [[], "name the nodes"],
  [["n[1-"], "n[1-"],
  [["n[1-5000]"], "at most 1024"],
  [["broker1"], "a daemon's name"],
  [["n1,N1"], "the same node"],
  [["n1", "--group", "oss"], "NAME=NODES"],
  [["n1", "--brokers", "2"], "1 or 3"],
])("up refuses %j before it writes anything", async (args, message) => {
  const home = tempFolder();
  const { code, stderr } = await runCtl(["dev", "up", ...args], { home });
  expect([code, stderr, readdirSync(home)]).toEqual([2, expect.stringContaining(message), []]);
});
