import { copyFileSync, cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { freePort } from "../deploy/dev/port.ts";
import { probeBroker } from "../deploy/doctor/probe.ts";
import { verbs } from "../proto/api.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { DeniedError } from "../proto/errors.ts";
import { readCluster, requireProfile } from "../proto/home.ts";
import { ask } from "../proto/request.ts";
import { subjects } from "../proto/subjects.ts";
import { type Cluster, jsonLines, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { type Daemon, daemons } from "./support/daemons.ts";
import { jobsOn } from "./support/jobs.ts";
import { processesIn } from "./support/processes.ts";
import { linesOf } from "./support/replicas.ts";
import { sshdIsMissing, startSshd } from "./support/sshd.ts";

let cluster: Cluster;
const work = tempFolder();
const rack = join(work, "rack");
const { ok, rows } = jobsOn(() => cluster);
const { start, stopAll } = daemons();
const daemon = (command: string, home: string) => start([command], home);
let gateway: Daemon;

async function startGateway() {
  gateway = daemon("broker", rack);
  await until(() => /JetStream Not Extended|JetStream using domains/.test(gateway.log), 20_000).catch(() =>
    expect.fail(gateway.log),
  );
}

const links = () => gateway.log.match(/Leafnode connection (created|closed)/g).length;
const homeOf = (node: string) => join(work, "nodes", node);
const connectAs = (node: string) => connectBus(requireProfile(homeOf(node), "node"));
const isRefused = (node: string) =>
  connectAs(node).then(
    (bus) => bus.close().then(() => false),
    (error) => error instanceof DeniedError,
  );
const add = (name: string, ...flags: string[]) =>
  cluster.ctl(["gateway", "add", name, "--nodes", "r[1-4]", "--host", "127.0.0.1", "--listen", "127.0.0.1", ...flags]);

beforeAll(async () => {
  cluster = await startCluster("n1", { brokers: 3 });
  expect(await add("rack", "--port", String(await freePort()), "--out", rack)).toMatchObject({ code: 0 });
  await ok(["node", "add", "r[1-4],far", "--out", join(work, "nodes")]);
  for (const file of ["cluster.json", "ca.pem"]) copyFileSync(join(rack, file), join(homeOf("far"), file));
  await startGateway();
  const agents = ["r1", "r2"].map((node) => daemon("agent", homeOf(node)));
  await until(() => agents.every(({ log }) => log.includes('"up"')), 20_000).catch(() =>
    expect.fail(agents[0].log + gateway.log),
  );
});

afterAll(async () => {
  await stopAll();
  await cluster?.stop();
});

test("commands, input and output pass through a gateway", async () => {
  const { code, stdout } = await cluster.ctl(["run", "n1,r[1-2]", "--", "cat"], { input: "hello\n" });
  expect([code, ...stdout.trim().split("\n").sort()]).toEqual([0, "n1: hello", "r1: hello", "r2: hello"]);
});

test("behind a gateway, a node can neither read another's commands nor speak as another", async () => {
  const bus = await connectAs("r3");
  const refused: string[] = [];
  void (async () => {
    for await (const status of bus.status()) if (status.type === "error") refused.push(status.error.subject);
  })();
  const [reads, speaks] = [
    subjects.order("r1", "*"),
    [subjects.request("node", "r1", "report"), subjects.order("r1", "x")],
  ];
  bus.subscribe(reads, { callback: () => {} });
  for (const subject of speaks) bus.publish(subject);
  await until(() => refused.length === 3);
  expect(refused).toEqual([reads, ...speaks]);
  await bus.close();
});

test("a gateway gets nothing that is meant for a node outside its rack", async () => {
  const { profile } = await readControllerHome(cluster.home);
  const [controller, outside, inside] = await Promise.all([connectBus(profile), connectAs("far"), connectAs("r3")]);
  const got: string[] = [];
  outside.subscribe(subjects.order("far", "x"), { callback: () => void got.push("far") });
  await outside.flush();
  inside.subscribe(subjects.order("r3", "x"), { callback: () => void got.push("r3") });
  await until(() => {
    for (const node of ["far", "r3"]) controller.publish(subjects.order(node, "x"));
    return got.length > 2;
  });
  expect(got).not.toContain("far");
  await Promise.all([controller, outside, inside].map((bus) => bus.close()));
});

test("whatever a gateway lets in, the brokers take from it only what its own nodes may send", async () => {
  const { profile } = await readControllerHome(cluster.home);
  const admin = requireProfile(cluster.home, "user");
  const behind = ({ credential }: typeof admin) => connectBus({ ...readCluster(rack), credential });
  const buses = await Promise.all([
    ...[connectBus(admin), connectBus(requireProfile(cluster.nodeHome("n1"), "node")), connectBus(profile)],
    ...[behind(profile), behind(admin), connectAs("far"), connectAs("r3")],
  ]);
  onTestFinished(async () => void (await Promise.all(buses.map((bus) => bus.close()))));
  const [user, n1, hub, asController, asAdmin, far, r3] = buses;
  const got = new Set<string>();
  const note = { callback: (_, { subject }) => void got.add(subject) };
  user.subscribe(subjects.toClient("admin", "x", "*"), note);
  n1.subscribe(subjects.order("n1", "x"), note);
  n1.subscribe(subjects.toAgent("n1", "x", "*", "*"), note);
  hub.subscribe("ctl.ask.*.*.x.>", note);
  hub.subscribe("ctl.ask.*.*.x", note);
  asController.subscribe("ctl.ask.*.*.y", note);
  asAdmin.subscribe(subjects.toClient("admin", "y", "*"), note);
  let rounds = 0;
  await until(async () => {
    asController.publish(subjects.order("n1", "x"));
    asAdmin.publish(subjects.toAgent("n1", "x", "admin", "x"));
    asAdmin.publish(subjects.request("user", "admin", "x"));
    far.publish(subjects.toClient("admin", "x", "far"));
    user.publish(subjects.request("user", "admin", "y"));
    n1.publish(subjects.toClient("admin", "y", "n1"));
    await Promise.all(buses.map((bus) => bus.flush()));
    r3.publish(subjects.toClient("admin", "x", "r3"));
    r3.publish(subjects.request("node", "r3", "x"));
    return got.size >= 2 && ++rounds > 3;
  });
  expect([...got].sort()).toEqual(["ctl.ask.node.r3.x.rack", "ctl.out.admin.x.r3"]);

  await expect(asController.request("$JS.API.STREAM.INFO.CTL_LOG", "", { timeout: 300 })).rejects.toThrow();
  await expect(ask(far, "far", verbs.outcomes, {}, { timeoutMs: 200 })).rejects.toThrow("did not answer");
  const refusal = { outcome: "refused", reason: "the gateway rack does not serve the node far" };
  expect(await rows("audit", "--user", "gateway:rack")).toMatchObject([refusal]);
});

test("a token leads through the gateway of each node, which passes on only its own nodes' joins", async () => {
  const [token, earlier] = [join(work, "token"), links()];
  await ok(["gateway", "set", "rack", "--nodes", "r[1-6]"]);
  await ok(["token", "create", "r5,w1", "--out", token]);
  const { gateways, ...record } = JSON.parse(readFileSync(token, "utf8"));
  writeFileSync(`${token}2`, JSON.stringify({ ...record, gateways: [{ ...gateways[0], nodes: "w1" }] }));
  const stray = await runCtl(["agent", "--join", `${token}2`, "--name", "w1"], { home: homeOf("w1") });
  expect(stray.stderr).toContain("the gateway rack does not serve w1");
  const joiners = ["r5", "w1"].map((node) => start(["agent", "--join", token, "--name", node], homeOf(node)));
  await Promise.all(joiners.map((joiner) => joiner.says('"up"')));
  const serversOf = (home: string) => readCluster(home).servers;
  expect([homeOf("r5"), homeOf("w1")].map(serversOf)).toEqual([rack, cluster.home].map(serversOf));
  expect(await ok(["run", "r[1-2,5],w1", "-b", "--", "echo here"])).toContain("r[1-2,5],w1");
  expect(links()).toBe(earlier);
  await Promise.all(joiners.map(({ stop }) => stop()));
});

test.skipIf(sshdIsMissing)(
  "deploy installs a node behind its gateway, and moves it, or else back",
  async () => {
    const [sshd, base] = [await startSshd(), tempFolder()];
    onTestFinished(async () => {
      for (const { pid } of processesIn(base)) process.kill(pid);
      await Promise.all([until(() => processesIn(base).length === 0), sshd.stop()]);
    });
    const flags = ["-F", sshd.config, "--prefix", base, "--no-systemd", "--json"];
    const deploy = async (...args: string[]) =>
      jsonLines((await cluster.ctl(["deploy", "r6", ...flags, ...args])).stdout)[0];
    const servers = () => readCluster(join(base, "home")).servers;
    expect(await deploy()).toMatchObject({ change: "installed" });
    const way = servers();
    expect(way).toEqual(readCluster(rack).servers);
    await ok(["gateway", "set", "rack", "--address", `127.0.0.1:${await freePort()}`]);
    expect(await deploy("--timeout", "5s")).toMatchObject({
      transport: "bus",
      error: expect.stringContaining("its old way"),
    });
    expect(servers()).toEqual(way);
    await ok(["gateway", "set", "rack", "--nodes", "r[1-5]", "--address", ...way]);
    expect(await deploy("--via", "ssh")).toMatchObject({ change: "moved" });
    expect(servers()).toEqual(readCluster(cluster.home).servers);
  },
  120_000,
);

test("a gateway's certificate is renewed on its host, and no node is dropped", async () => {
  const [address] = readCluster(rack).servers;
  const before = (await probeBroker(address)).certificate.fingerprint256;
  const earlier = links();
  await ok(["renew", "broker", "--days", "10"], { home: rack });
  await ok(["renew", "broker", "--root-keys", join(cluster.home, "root-keys")], {
    home: join(cluster.home, "dev/brokers/broker1"),
  });
  expect((await probeBroker(address)).certificate.fingerprint256).not.toBe(before);
  const findings = jsonLines((await cluster.ctl(["doctor", "--json"])).stdout).filter(
    ({ check }) => check === "gateway",
  );
  expect(findings).toMatchObject([
    { level: "ok" },
    { level: "warning", message: expect.stringContaining("rack expires") },
  ]);
  await ok(["run", "r[1-2]", "--", "true"]);
  expect(links()).toBe(earlier);
});

test("a node's credential does not open an uplink", async () => {
  const copy = join(work, "copy");
  cpSync(rack, copy, { recursive: true });
  copyFileSync(join(homeOf("r3"), "credential"), join(copy, "broker/uplink-credential"));
  const config = join(copy, "broker/nats.conf");
  writeFileSync(config, readFileSync(config, "utf8").replace(/^listen:.*/m, `listen: "127.0.0.1:${await freePort()}"`));
  const other = daemon("broker", copy);
  expect(await until(() => /Authorization Violation/.test(other.log))).toBe(true);
  await other.stop();
});

test("revocations reach a gateway, also one that was down, and its restart loses no output", async () => {
  const bus = await connectAs("r3");
  await cluster.ctl(["node", "revoke", "r3"]);
  expect(await bus.closed()).toBeInstanceOf(DeniedError);
  const [began, go] = [join(work, "began"), join(work, "go")];
  const run = cluster.ctl([
    "run",
    "r1",
    "--",
    `echo x >> ${began}; until test -e ${go}; do sleep 0.1; done; echo first`,
  ]);
  await until(() => linesOf(began).length > 0);
  await gateway.stop();
  writeFileSync(go, "");
  await cluster.ctl(["node", "revoke", "r4"]);
  await startGateway();
  await until(() => isRefused("r4"));
  expect(await isRefused("r3")).toBe(true);
  expect(await run).toMatchObject({ code: 0, stdout: "r1: first\n" });
  expect(linesOf(began)).toEqual(["x"]);
});

test("a refused gateway leaves no key behind", async () => {
  const out = join(work, "again");
  expect(await add("rack", "--out", out)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("gateway rack exists"),
  });
  expect(existsSync(out)).toBe(false);
  expect((await add("other", "--out", rack)).stderr).toContain("never overwrites");
  expect((await add("other", "--out", out)).stderr).toContain("the gateway rack serves r[1-4]");
  expect(jsonLines((await cluster.ctl(["gateway", "ls", "--json"])).stdout)).toMatchObject([{ name: "rack" }]);
});

test("a revoked gateway is cut off", async () => {
  expect((await cluster.ctl(["gateway", "revoke", "rack"])).code).toBe(0);
  await until(() => /Authorization Violation/.test(gateway.log));
  expect(await rows("gateway", "ls")).toEqual([]);
});
