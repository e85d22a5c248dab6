import type { ChildProcess } from "node:child_process";
import { copyFileSync, cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { freePort } from "../deploy/dev/port.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { DeniedError } from "../proto/errors.ts";
import { requireProfile } from "../proto/home.ts";
import { subjects } from "../proto/subjects.ts";
import { type Cluster, jsonLines, outcomeOf, spawnCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { linesOf } from "./support/replicas.ts";

let cluster: Cluster;
const work = tempFolder();
const rack = join(work, "rack");
const daemons: ReturnType<typeof daemon>[] = [];
let gateway: ReturnType<typeof daemon>;

function daemon(command: string, home: string) {
  const child: ChildProcess = spawnCtl([command], { home });
  const ended = outcomeOf(child);
  const self = { log: "", stop: () => child.kill() && ended, ended };
  child.stderr.on("data", (chunk) => {
    self.log += chunk;
  });
  daemons.push(self);
  return self;
}

async function startGateway() {
  gateway = daemon("broker", rack);
  await until(() => /JetStream Not Extended|JetStream using domains/.test(gateway.log), 20_000).catch(() =>
    expect.fail(gateway.log),
  );
}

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
  await cluster.ctl(["node", "add", "r[1-4],far", "--out", join(work, "nodes")]);
  expect(await add("rack", "--port", String(await freePort()), "--out", rack)).toMatchObject({ code: 0 });
  for (const node of ["r1", "r2", "r3", "r4", "far"]) {
    for (const file of ["cluster.json", "ca.pem"]) copyFileSync(join(rack, file), join(homeOf(node), file));
  }
  await startGateway();
  const agents = ["r1", "r2"].map((node) => daemon("agent", homeOf(node)));
  await until(() => agents.every(({ log }) => log.includes('"up"')), 20_000).catch(() =>
    expect.fail(agents[0].log + gateway.log),
  );
});

afterAll(async () => {
  await Promise.all(daemons.map(({ stop }) => stop()));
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
  expect(await add("rack", "--out", out)).toMatchObject({ code: 2, stderr: expect.stringContaining("gateway-rack") });
  expect(existsSync(out)).toBe(false);
  expect((await add("other", "--out", rack)).stderr).toContain("never overwrites");
  expect((await add("other", "--out", out, "--root-keys", work)).stderr).toContain("--root-keys");
});

test("a revoked gateway is cut off", async () => {
  expect((await cluster.ctl(["gateway", "revoke", "rack"])).code).toBe(0);
  await until(() => /Authorization Violation/.test(gateway.log));
  const { stdout } = await cluster.ctl(["run", "r2", "--json", "--", "true"]);
  expect(jsonLines(stdout)[0]).toMatchObject({ node: "r2", status: "unreachable" });
});
