import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { afterAll, beforeAll, expect, test } from "vitest";
import { deliver } from "../controller/deliver.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { DeniedError, UnavailableError } from "../proto/errors.ts";
import { requireProfile } from "../proto/home.ts";
import { subjects } from "../proto/subjects.ts";
import { type Cluster, jsonLines, runCtl, startCluster, tempFolder, until } from "./support/cluster.ts";
import { leadingBroker, leadingController, linesOf } from "./support/replicas.ts";

const NODES = ["n1", "n2", "n3"];
let cluster: Cluster;

beforeAll(async () => {
  cluster = await startCluster("n[1-3]", { brokers: 3, controllers: 2 });
});
afterAll(() => cluster?.stop());

test.each([
  ["broker", "SIGKILL", leadingBroker],
  ["broker", "SIGSTOP", leadingBroker],
  ["controller", "SIGKILL", leadingController],
  ["controller", "SIGSTOP", leadingController],
] as const)(
  "with the leading %s lost to %s, work goes on and new work starts once",
  async (kind, signal, find) => {
    const work = tempFolder();
    const name = `${kind}-${signal}`;
    const note = (file: string) => `echo $CTL_NODE >> ${work}/${file}`;
    const count = `i=0; until test -e ${work}/go; do echo $((i+=1)); sleep 0.1; done; echo end`;
    const run = cluster.ctl(["run", "n[1-3]", "--", `${note("old")}; ${count}`]);
    const job = cluster.ctl(["submit", "n1", "--wait", "--", `echo job >> ${work}/old; ${count}`]);
    await cluster.ctl([
      "session",
      "start",
      "n2",
      "--name",
      name,
      "--",
      `echo session >> ${work}/old; ${count}; echo session >> ${work}/new`,
    ]);
    await until(() => linesOf(join(work, "old")).length === 5);

    const victim = await find(cluster);
    await cluster.kill(victim, signal);
    // With a configuration, the ssh fallback is allowed; this one leaves a trace and connects to nothing.
    writeFileSync(join(work, "ssh"), `Host *\n  ProxyCommand touch ${work}/fell-back\n`);
    const fresh = await Promise.all([
      cluster.ctl(["run", "n[1-3]", "--ssh-config", join(work, "ssh"), "--json", "--", note("new")]),
      cluster.ctl(["submit", "n3", "--wait", "--", `echo job >> ${work}/new`]),
    ]);
    if (signal === "SIGSTOP") await cluster.kill(victim, "SIGCONT");
    else await cluster.start(victim);
    writeFileSync(join(work, "go"), "");

    expect(fresh).toMatchObject([{ code: 0, stderr: "" }, { code: 0 }]);
    expect(jsonLines(fresh[0].stdout).map(({ transport }) => transport)).toEqual(["bus", "bus", "bus"]);
    expect(await job).toMatchObject({ code: 0 });
    const { code, stdout } = await run;
    expect(code).toBe(0);
    for (const node of NODES) {
      const lines = stdout.split("\n").filter((line) => line.startsWith(node));
      expect(lines).toEqual(lines.map((_, index) => `${node}: ${index === lines.length - 1 ? "end" : index + 1}`));
    }
    if (name === "controller-SIGSTOP") await until(() => /another controller has written/.test(cluster.log(victim)));
    await until(() => linesOf(join(work, "new")).includes("session"));
    for (const file of ["old", "new"]) expect(linesOf(join(work, file))).toEqual(["job", ...NODES, "session"]);
  },
  120_000,
);

test("a revocation reaches every broker, also one that was down", async () => {
  const home = join(tempFolder(), "eve");
  await cluster.ctl(["user", "add", "eve", "--allow", "n1", "--as", "nobody", "--out", home]);
  const profile = requireProfile(home, "user");
  const down = (await leadingBroker(cluster)) === "broker1" ? "broker2" : "broker1";
  await cluster.kill(down);
  expect(await cluster.ctl(["user", "revoke", "eve"])).toMatchObject({ code: 0 });
  await cluster.start(down);
  for (const server of profile.servers) {
    const attempt = () =>
      connectBus({ ...profile, servers: [server] }).then(
        (bus) => bus.close(),
        // A broker that learns of it in mid-handshake only hangs up.
        (error) => !(error instanceof UnavailableError) && error,
      );
    expect(await until(attempt)).toBeInstanceOf(DeniedError);
  }
});

test("doctor warns of each broker whose version lets its copy fall out of step", async () => {
  const rows = jsonLines((await cluster.ctl(["doctor", "--json"])).stdout);
  const old = rows.filter(({ check, message }) => check === "broker" && / 2\.9\./.test(message));
  expect(rows.filter(({ check }) => check === "replication")).toMatchObject(old.map(() => ({ level: "warning" })));
});

test("a 503 does not make an order undelivered while its agent may be moving, and one copy arrives", async () => {
  const { profile } = await readControllerHome(cluster.home);
  const node = requireProfile(cluster.nodeHome("n1"), "node");
  const controller = await connectBus({ ...profile, servers: profile.servers.slice(0, 1) });
  const agent = await connectBus({ ...node, servers: node.servers.slice(2) });
  const [late, never] = ["late", "never"].map((id) => ({
    subject: subjects.order("n1", id),
    payload: new Uint8Array(),
  }));
  const bounced = deliver(controller, subjects.inbox("controller", "controller"), [late, never]);
  await controller.flush();
  const subscription = agent.subscribe(late.subject, { callback: () => {} });
  expect(await bounced).toEqual([never]);
  expect(await until(() => subscription.getReceived())).toBe(1);
  await Promise.all([controller.close(), agent.close()]);
});

test("only a route's own certificate opens a route", async () => {
  const read = (name: string) => readFileSync(join(cluster.home, "dev/brokers/broker1/broker", name), "utf8");
  const port = Number(/advertise: ".*:(\d+)"/.exec(read("nats.conf"))?.[1]);
  const isGreeted = (identity: object) =>
    new Promise((resolve) => {
      const socket = connect({ host: "127.0.0.1", port, ca: read("route-ca.pem"), ...identity });
      socket.on("error", () => {}).on("close", () => resolve(false));
      socket.on("data", () => {
        resolve(true);
        socket.destroy();
      });
    });
  expect(await isGreeted({})).toBe(false);
  expect(await isGreeted({ cert: read("certificate.pem"), key: read("key.pem") })).toBe(false);
  expect(await isGreeted({ cert: read("route-certificate.pem"), key: read("route-key.pem") })).toBe(true);
});

test("init gives each of three hosts only its own keys", async () => {
  const home = tempFolder();
  expect((await runCtl(["init", "--brokers", "a,b,c", "--controllers", "a,b"], { home })).code).toBe(0);
  expect(readdirSync(home)).toEqual(["ca.pem", "cluster.json", "credential", "hosts", "root-keys"]);
  expect(readdirSync(join(home, "hosts/a"))).toEqual(["broker", "ca.pem", "cluster.json", "controller"]);
  expect(readdirSync(join(home, "hosts/c"))).toEqual(["broker", "ca.pem", "cluster.json"]);
});

test.each([
  [["--brokers", "a,b"], "name 3 brokers"],
  [["--brokers", "a,b,A"], "named twice"],
  [["--brokers", "a,b,../c"], "not a host name"],
  [["--brokers", "a,b,c", "--controllers", "d"], '"d"'],
  [["--brokers", "a,b,c", "--route-port", "4222"], "named twice"],
])("init %j is refused", async (flags, cause) => {
  const outcome = await runCtl(["init", ...flags], { home: tempFolder() });
  expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
});
