import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync, readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { freePort } from "../deploy/dev/port.ts";
import { type Cluster, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";
import { get, hasPrometheus, scrape } from "./support/scrape.ts";

const tools = tempFolder();
const hang = join(tools, "hang");
let cluster: Cluster;
let urls: Record<string, string>;
const readUrls = async () =>
  Object.fromEntries(
    jsonLines((await cluster.ctl(["dev", "status", "--json"])).stdout).map((row) => [row.name, row.metricsUrl]),
  );
const at = (path: string, controller = "controller1") => new URL(path, urls[controller]).href;
const ok = async (...args: string[]) => expect(await cluster.ctl(args)).toMatchObject({ code: 0 });

beforeAll(async () => {
  // Stands for a mount that hangs for as long as the file exists.
  const stat = `#!/bin/sh\nwhile [ -e ${hang} ]; do sleep 0.2; done\nexec /usr/bin/stat "$@"\n`;
  writeFileSync(join(tools, "stat"), stat, { mode: 0o755 });
  const env = { PATH: `${tools}:${process.env.PATH}` };
  cluster = await startCluster("n[1-2]", { groups: { gpu: "n1", rack: "n[1-2]" }, env });
  urls = await readUrls();
});
afterAll(() => cluster.stop());

test("an agent's figures agree with free, /proc and statfs", async () => {
  const read = () => ({
    load: Number(readFileSync("/proc/loadavg", "utf8").split(" ")[2]),
    user: Number(readFileSync("/proc/stat", "utf8").split(/ +/)[1]) / 100,
    received: Number(/lo: *(\d+)/.exec(readFileSync("/proc/net/dev", "utf8"))[1]),
  });
  const between = (value: number, a: number, b: number) => value >= Math.min(a, b) && value <= Math.max(a, b);
  const before = read();
  const values = await scrape(urls.n1);
  const after = read();
  const [, memory, swap] = execFileSync("free", ["-b"], { encoding: "utf8" })
    .split("\n")
    .map((line) => line.split(/ +/).map(Number));
  expect(values).toMatchObject({ ctl_node_memory_total_bytes: memory[1], ctl_node_swap_total_bytes: swap[1] });
  expect(Math.abs(values.ctl_node_memory_available_bytes - memory[6])).toBeLessThan(memory[1] / 5);
  expect(between(values['ctl_node_cpu_seconds_total{mode="user"}'], before.user, after.user)).toBe(true);
  expect(between(values['ctl_node_network_receive_bytes_total{device="lo"}'], before.received, after.received)).toBe(
    true,
  );
  expect(Math.abs(values.ctl_node_load15 - after.load)).toBeLessThan(0.5);
  expect(values.ctl_node_benchmark_score).toBeGreaterThan(0);
  // Other tests start and end processes, so the two counts need a quiet moment.
  await until(async () => {
    const { ctl_node_processes: count } = await scrape(urls.n1);
    return Math.abs(execFileSync("ps", ["-e", "-o", "pid="]).toString().split("\n").length - count) <= 5;
  });
  const { blocks, bsize } = statfsSync("/");
  const rootSize = async () =>
    Object.entries(await scrape(urls.n1)).find(([name]) => name.includes('size_bytes{mountpoint="/",'))?.[1];
  expect(await until(rootSize)).toBe(blocks * bsize);
});

test("runs and refusals are counted", async () => {
  await cluster.ctl(["run", "n[1-2]", "--", 'test "$CTL_NODE" = n1']);
  await cluster.ctl(["queue", "rm", "absent"]);
  expect(await scrape(urls.n1)).toMatchObject({ 'ctl_agent_runs_total{outcome="ok"}': 1, ctl_agent_runs_active: 0 });
  expect(await scrape(at("/nodes/n2/metrics"))).toMatchObject({ 'ctl_agent_runs_total{outcome="failed"}': 1 });
  await until(async () => (await scrape(urls.controller1))['ctl_controller_run_results_total{outcome="failed"}'] === 1);
  expect(await scrape(urls.controller1)).toMatchObject({
    ctl_controller_dispatch_duration_seconds_count: 1,
    'ctl_controller_refusals_total{kind="invalid"}': 1,
    'ctl_controller_nodes{state="up"}': 2,
  });
});

test("jobs and sessions are counted, and a removed queue leaves no series", async () => {
  const gate = join(tools, "gate");
  await ok("queue", "set", "brief", "maxexec=1", "nodes=n1");
  for (const _ of [1, 2]) await ok("submit", "-q", "brief", "--", `until [ -e ${gate} ]; do sleep 0.1; done`);
  await ok("session", "start", "n1", "--name", "idle", "--", "cat");
  await until(async () => (await scrape(urls.n1))['ctl_agent_jobs{state="running"}'] === 1);
  expect(await scrape(urls.n1)).toMatchObject({ 'ctl_agent_sessions{state="running"}': 1 });
  expect(await scrape(urls.controller1)).toMatchObject({
    'ctl_controller_queue_jobs{queue="brief",state="waiting"}': 1,
    'ctl_controller_queue_jobs{queue="brief",state="running"}': 1,
  });
  writeFileSync(gate, "");
  const succeeded = 'ctl_controller_jobs_total{queue="brief",outcome="succeeded"}';
  await until(async () => (await scrape(urls.controller1))[succeeded] === 2);
  expect(await scrape(urls.controller1)).toMatchObject({
    'ctl_controller_job_wait_seconds_count{queue="brief"}': 2,
    'ctl_controller_job_run_seconds_bucket{queue="brief",le="+Inf"}': 2,
  });
  await ok("queue", "rm", "brief");
  expect((await get(urls.controller1)).body).not.toContain("brief");
});

test("a hung mount is marked, and holds up neither scrapes nor runs", async () => {
  writeFileSync(hang, "");
  onTestFinished(() => rmSync(hang));
  for (const _ of [1, 2]) {
    const { body } = await get(at("/nodes/n2/metrics"));
    expect(body).toMatch(/^ctl_node_filesystem_error\{mountpoint="\/",.*\} 1$/m);
    expect(body).not.toContain('size_bytes{mountpoint="/",');
  }
  await ok("run", "n2", "--", "true");
});

test("a foreign Host header, another method and an unknown page get nothing", async () => {
  for (const url of [urls.n1, at("/sd")]) {
    for (const host of ["rebound.example", "127.0.0.1.example:80"]) {
      expect(await get(url, { headers: { host } })).toMatchObject({ status: 403 });
    }
    expect(await get(url, { headers: { host: "localhost:1" } })).toMatchObject({ status: 200 });
    expect(await get(url, { method: "POST" })).toMatchObject({ status: 405 });
  }
  for (const path of ["/", "/nodes/n9/metrics", "/nodes/*/metrics", "/nodes/%/metrics"]) {
    expect(await get(at(path))).toMatchObject({ status: 404 });
  }
});

describe.skipIf(!hasPrometheus)("with Prometheus installed", () => {
  const promtool = (args: string[], input?: string) => spawnSync("promtool", args, { input, encoding: "utf8" });

  test("promtool finds no fault in the pages, the configuration or the alerts", async () => {
    for (const url of [urls.n1, urls.controller1, at("/nodes/n1/metrics")]) {
      const { body } = await get(url);
      expect(body).toContain("_build_info");
      expect(promtool(["check", "metrics"], body)).toMatchObject({ status: 0, stdout: "", stderr: "" });
    }
    expect(promtool(["check", "config", "deploy/prometheus/prometheus.yml"])).toMatchObject({ status: 0 });
    expect(promtool(["test", "rules", "deploy/prometheus/alerts.test.yml"])).toMatchObject({ status: 0 });
  });

  test("the alerts and the manual name only metrics that exist", async () => {
    const pages = (await get(urls.controller1)).body + (await get(at("/nodes/n1/metrics"))).body;
    const texts = ["deploy/prometheus/alerts.yml", "docs/metrics.md"].map((file) => readFileSync(file, "utf8"));
    const names = texts.join().match(/\bctl_\w+/g);
    // These have no series while all is well.
    const faults = ["ctl_controller_node_fault", "ctl_controller_state_fault"];
    expect(names.filter((name) => !pages.includes(`\n${name}`) && !faults.includes(name))).toEqual([]);
  });

  test("it discovers the nodes, gives load by group, and sees a node go down", async () => {
    const folder = tempFolder();
    const config = readFileSync("deploy/prometheus/prometheus.yml", "utf8")
      .replaceAll("127.0.0.1:9464", new URL(urls.controller1).host)
      .replaceAll("30s", "2s");
    writeFileSync(join(folder, "prometheus.yml"), config);
    copyFileSync("deploy/prometheus/alerts.yml", join(folder, "alerts.yml"));
    const address = `127.0.0.1:${await freePort()}`;
    const flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", `--web.listen-address=${address}`];
    const server = spawn("prometheus", flags, { cwd: folder, stdio: "ignore" });
    const ended = once(server, "exit");
    onTestFinished(async () => {
      server.kill("SIGKILL");
      await ended;
    });
    const query = async (text: string, label: string) => {
      const { body } = await get(`http://${address}/api/v1/query?query=${encodeURIComponent(text)}`);
      return Object.fromEntries(JSON.parse(body).data.result.map(({ metric, value }) => [metric[label], +value[1]]));
    };
    await until(async () => (await get(`http://${address}/-/ready`).catch(() => undefined))?.status === 200);
    await until(async () => Object.keys(await query("ctl_node_load1", "node")).length === 2);
    const byGroup = "by (group) (ctl_group_member * on (node) group_left ctl_node_load1)";
    expect(await query(`count ${byGroup}`, "group")).toEqual({ gpu: 1, rack: 2 });
    expect(await query(`avg ${byGroup}`, "group")).toEqual({ gpu: expect.any(Number), rack: expect.any(Number) });
    expect(Object.keys(await query('ctl_node_load1{groups=~".*,gpu,.*"}', "node"))).toEqual(["n1"]);
    await cluster.kill("n2");
    onTestFinished(() => cluster.start("n2"));
    await until(async () => {
      const { n1, n2 } = await query('up{job="ctl-node"}', "node");
      return n1 === 1 && n2 === 0;
    });
  });
});

test("a dead agent is an error, and comes back at the same address", async () => {
  await cluster.kill("n2");
  // A scrape that the broker passes on before it has seen the socket close would time out instead.
  await until(async () => (await cluster.ctl(["node", "ls", "n2", "--json"])).stdout.includes('"down"'));
  expect(await get(at("/nodes/n2/metrics"))).toEqual({ status: 503, body: "the agent of n2 is down\n" });
  await cluster.start("n2");
  expect(await readUrls()).toEqual(urls);
  expect(await scrape(urls.n2)).toMatchObject({ ctl_agent_bus_connected: 1 });
});

test("a standby is healthy but not ready, and a leader without its broker is not ready either", async () => {
  await ok("dev", "up", "--controllers", "2");
  urls = await readUrls();
  const statuses = (name: string) =>
    Promise.all(["/healthz", "/readyz", "/sd"].map(async (path) => (await get(at(path, name))).status));
  expect(await statuses("controller1")).toEqual([200, 200, 200]);
  expect(await statuses("controller2")).toEqual([200, 503, 503]);
  const standby = await scrape(urls.controller2);
  expect(standby.ctl_controller_leader).toBe(0);
  expect(Object.keys(standby).join()).not.toContain("ctl_controller_nodes");
  await cluster.kill("controller1");
  await until(async () => (await get(at("/readyz", "controller2"))).status === 200);
  expect(await scrape(at("/nodes/n1/metrics", "controller2"))).toMatchObject({ 'ctl_group_member{group="gpu"}': 1 });
  await cluster.kill("broker1");
  await until(async () => (await get(at("/readyz", "controller2"))).status === 503);
  expect(await scrape(urls.n1)).toMatchObject({ ctl_agent_bus_connected: 0 });
  await cluster.start("broker1");
  await until(async () => (await scrape(urls.n1)).ctl_agent_bus_reconnects_total === 1);
});
