import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { FencedError, LogStream } from "../controller/log-stream.ts";
import { verbs } from "../proto/api.ts";
import { newKeyPair } from "../proto/credential.ts";
import { wire } from "../proto/messages.ts";
import { subjects } from "../proto/subjects.ts";
import { type BareAgent, type RawCluster, startRawCluster } from "./support/raw-cluster.ts";
import { until } from "./support/until.ts";

const { ADD, REMOVE, DELETE } = wire.GroupChange.Action;

async function ownCluster(...flags: string[]) {
  const cluster = await startRawCluster(flags);
  onTestFinished(() => cluster.stop());
  return cluster;
}

async function resultsOf({ admin }: RawCluster, run: string) {
  const records = (await admin.audit({ action: "run" })).filter((record) => record.run === run);
  expect(records).toHaveLength(1);
  const [{ outcome, results }] = records;
  const byNodes = results.map(({ nodes, status, detail }) => [nodes, `${status} ${detail}`.trim()]);
  return { outcome, ...Object.fromEntries(byNodes) };
}

async function storedState({ admin }: RawCluster) {
  return Promise.all([admin.ask(verbs.directory, {}), admin.ask(verbs.userList, {}), admin.audit()]);
}

describe("the stored state", () => {
  it("survives kill -9 and a broker restart, with a run that ends afterwards", async () => {
    const cluster = await ownCluster();
    const agent = await cluster.addAgent("Oss1.dc");
    await cluster.setGroup("oss", "oss1.dc");
    const alice = await cluster.addUser("alice", "@oss", ["alice"]);
    const request = await alice.runRequest(["OSS1.DC"]);
    agent.runs = [request.run];
    await alice.ask(verbs.run, request);
    const before = await storedState(cluster);

    await cluster.controller.kill();
    const second = await cluster.startController();
    expect(await storedState(cluster)).toEqual(before);
    expect((await alice.runRequest(["oss1.dc"])).targets[0].instance).toBe(agent.instance);
    expect((await alice.ask(verbs.run, request)).undelivered).toEqual([]);
    expect(await agent.received(request.run)).toHaveLength(2);

    await cluster.restartBroker();
    expect(await storedState(cluster)).toEqual(before);
    await agent.end(request.run);
    expect(await resultsOf(cluster, request.run)).toEqual({ outcome: "ok", "Oss1.dc": "ok" });
    await second.kill("SIGTERM");
    expect(second.child.exitCode).toBe(0);
  });

  it("is compacted by snapshots of several parts, of which an incomplete one is ignored", async () => {
    const cluster = await ownCluster("--snapshot-every", "10");
    const { admin, jetstream } = cluster;
    const agent = await cluster.addAgent("n1");
    await admin.ask(verbs.userRevoke, { name: (await cluster.addUser("gone", "*", ["*"])).name });
    for (let index = 0; index < 20; index++) {
      const request = await admin.runRequest(["n1"], { line: `echo ${"x".repeat(60_000)}` });
      await admin.ask(verbs.run, request);
      await agent.end(request.run, { exitCode: index });
    }
    const before = await storedState(cluster);
    await until(async () => {
      const { messages, first_seq: seq } = (await jetstream.streams.info("CTL_LOG")).state;
      const first = await jetstream.streams.getMessage("CTL_LOG", { seq });
      return messages < 20 && first && wire.LogBatch.decode(first.data).snapshotParts > 1;
    });
    await cluster.controller.kill();

    const events = [{ groupSet: { name: "phantom", nodes: "n1" } }];
    const torn = wire.LogBatch.encode({ format: 1, snapshotPart: 1, snapshotParts: 2, events }).finish();
    await jetstream.jetstream().publish(subjects.log, torn);
    await cluster.startController();
    expect(await storedState(cluster)).toEqual(before);
  });

  it("takes a batch once if its acknowledgement was lost, and no other batch in its place", async () => {
    const cluster = await ownCluster();
    await cluster.controller.kill();
    const stream = await LogStream.open(cluster.insider);
    const { last } = await stream.extent();
    const append = (writer: string) =>
      stream.append(wire.LogBatch.encode({ format: 1, writer }).finish(), last, new AbortController().signal);
    await append("one");
    await append("one");
    await expect(append("other")).rejects.toThrow(FencedError);
    expect((await stream.extent()).last).toBe(last + 1);
  });

  it("is refused if its format is newer", async () => {
    const cluster = await ownCluster();
    await cluster.jetstream.jetstream().publish(subjects.log, wire.LogBatch.encode({ format: 2 }).finish());
    expect(await cluster.controller.ended).toEqual([1, null]);
    expect(cluster.controller.log).toContain("has format 2, and this ctl reads up to 1");
  });
});

describe("retention", () => {
  it("bounds the count and the size, and a flood of refusals pushes nothing else out", async () => {
    const cluster = await ownCluster("--audit-records", "30", "--audit-size", "20K");
    const { admin } = cluster;
    const bob = await cluster.addUser("bob", "n1", ["bob"]);
    await Promise.allSettled(Array.from({ length: 200 }, () => bob.ask(verbs.userRevoke, { name: "admin" })));
    expect(await admin.audit({ outcome: "refused" })).toHaveLength(3);
    expect(await admin.audit({ action: "user.add" })).toHaveLength(2);

    for (let index = 0; index < 40; index++) await cluster.setGroup(`g${index}`, "n1");
    const kept = await admin.audit();
    expect([kept.length, kept[0].what, kept[26].what, kept[29].user]).toEqual([30, "g39", "g13", "bob"]);
    const page = await admin.ask(verbs.audit, { before: kept[9].id, limit: 5 });
    expect(page).toMatchObject({ records: kept.slice(10, 15), more: true });

    const large = () => admin.runRequest(["n1"], { line: "x".repeat(8000) });
    for (let index = 0; index < 3; index++) await admin.ask(verbs.run, await large());
    expect((await admin.audit({ user: admin.name })).map(({ action }) => action)).toEqual(["run", "run"]);
  });

  it("bounds the age, and ids go on after all records are gone", async () => {
    const cluster = await ownCluster("--audit-age", "1s", "--snapshot-every", "1");
    await cluster.setGroup("a", "n1");
    await until(async () => (await cluster.admin.audit()).length === 0);
    await cluster.controller.kill();
    await cluster.startController("later", ["--audit-age", "1d"]);
    await cluster.setGroup("b", "n1");
    expect(await cluster.admin.audit()).toMatchObject([{ id: 3, what: "b" }]);
  });
});

describe("two controllers", () => {
  it("fence each other: a frozen leader is replaced, and dispatches nothing when it thaws", async () => {
    const cluster = await ownCluster("--snapshot-every", "3");
    const { admin, controller } = cluster;
    const agent = await cluster.addAgent("n1");
    const second = await cluster.startController("second");
    for (let index = 0; index < 10; index++) await cluster.setGroup(`g${index}`, "n1");
    expect(await cluster.leader()).toBe("first");
    const request = await admin.runRequest(["n1"]);
    agent.runs = [request.run];

    controller.child.kill("SIGSTOP");
    await until(() => second.log.includes('"leading"'));
    // Both are subscribed, so the frozen one finds this request when it thaws.
    await admin.ask(verbs.run, request);
    controller.child.kill("SIGCONT");
    await until(() => controller.log.includes("standing by"));
    expect(controller.log).toContain("another controller has written to the log");
    expect(await agent.received(request.run)).toHaveLength(1);
    expect(await resultsOf(cluster, request.run)).toEqual({ outcome: "running", n1: "running" });

    const before = await storedState(cluster);
    await second.kill();
    await until(async () => (await cluster.leader()) === "first");
    expect(await storedState(cluster)).toEqual(before);
  });
});

describe("one cluster", () => {
  let cluster: RawCluster;
  let n1: BareAgent;
  let n2: BareAgent;
  const instanceOf = async (node: string) => (await cluster.admin.runRequest([node])).targets[0].instance;
  const groups = async () =>
    Object.fromEntries((await cluster.admin.ask(verbs.directory, {})).groups.map(({ name, nodes }) => [name, nodes]));

  beforeAll(async () => {
    cluster = await startRawCluster();
    n1 = await cluster.addAgent("n1");
    n2 = await cluster.addAgent("n2");
    await cluster.addNode("n3");
  });
  afterAll(() => cluster.stop());

  it("gives each target of a run its result, and keeps environment values out of the record", async () => {
    const { admin } = cluster;
    const spec = { line: "", argv: ["echo", "a b"], env: ["TOKEN=hunter2"] };
    const request = await admin.runRequest(["n1", "N2", "n3", "n4"], spec);
    expect((await admin.ask(verbs.run, request)).undelivered).toMatchObject([
      { node: "n3", denied: false, reason: "the agent is down" },
      { node: "n4", denied: false, reason: "not enrolled" },
    ]);
    expect(await n2.received(request.run)).toMatchObject([{ user: "admin", rank: 1, size: 4, spec: { account: "" } }]);
    await n1.end(request.run);
    await n2.end(request.run, { exitCode: 3 });
    await n2.end(request.run);
    expect(await resultsOf(cluster, request.run)).toEqual({
      outcome: "failed",
      n1: "ok",
      n2: "failed exit 3",
      n3: "unreachable the agent is down",
      n4: "unreachable not enrolled",
    });
    expect((await admin.audit({ nodes: ["n4"] }))[0]).toMatchObject({ what: "TOKEN=… echo 'a b'", nodes: "n[1-4]" });
  });

  it("dispatches only to the named instance, and caps the deadline", async () => {
    const request = { ...(await cluster.admin.runRequest(["n1", "n2"])), deadline: 9e15, remainingMs: 9e15 };
    request.targets[0].instance = "0".repeat(24);
    expect((await cluster.admin.ask(verbs.run, request)).undelivered).toMatchObject([{ node: "n1" }]);
    expect(await n1.received(request.run)).toEqual([]);
    const [{ deadline }] = await n2.received(request.run);
    expect(deadline).toBeLessThanOrEqual((await n2.report()).now + 300_000);
  });

  it("repeats a run under one record, never calls a dispatched node undelivered, and refuses other content", async () => {
    const { admin } = cluster;
    const leaver = await cluster.addAgent("leaver");
    const request = await admin.runRequest(["n1", "n2", "leaver"]);
    await admin.ask(verbs.run, request);
    await n2.end(request.run);
    await leaver.bus.close();
    await until(async () => (await instanceOf("leaver")) === "");
    expect((await admin.ask(verbs.run, { ...request, remainingMs: 5000 })).undelivered).toEqual([]);
    await expect(admin.ask(verbs.run, { ...request, spec: { line: "reboot" } })).rejects.toThrow("another request");
    expect(await n1.received(request.run)).toHaveLength(2);
    expect(await n2.received(request.run)).toHaveLength(1);
    expect((await resultsOf(cluster, request.run)).n2).toBe("ok");
  });

  it("calls a run lost that its agent does not know, until the true outcome comes", async () => {
    const request = { ...(await cluster.admin.runRequest(["n1", "n2"])), remainingMs: -5000 };
    n2.runs = [request.run];
    await cluster.admin.ask(verbs.run, request);
    await Promise.all([n1.report(), n2.report()]);
    expect(await resultsOf(cluster, request.run)).toMatchObject({ n1: expect.stringMatching(/^lost/), n2: "running" });
    await Promise.all([n1.end(request.run), n2.end(request.run)]);
    expect(await resultsOf(cluster, request.run)).toEqual({ outcome: "ok", "n[1-2]": "ok" });
  });

  it("takes a restarted agent at once, and calls the old one's runs lost", async () => {
    const old = await cluster.addAgent("restarted");
    const request = await cluster.admin.runRequest(["restarted"]);
    await cluster.admin.ask(verbs.run, request);
    await old.bus.close();
    await until(async () => (await instanceOf("restarted")) === "");
    const fresh = await cluster.agentOf(old.profile);
    await fresh.report();
    expect(await instanceOf("restarted")).toBe(fresh.instance);
    expect(await resultsOf(cluster, request.run)).toMatchObject({ restarted: "lost the agent was restarted" });
  });

  it("refuses a second live agent, and replaces one that stays silent", async () => {
    const first = await cluster.addAgent("twin");
    const second = await cluster.agentOf(first.profile);
    second.isFrozen = true;
    const attempt = () =>
      second.report().then(
        () => "accepted",
        (error) => error.name,
      );
    expect(await attempt()).toBe("CtlError");
    await until(async () => (await attempt()) === "DeniedError");
    expect(await instanceOf("twin")).toBe(first.instance);
    expect(await cluster.admin.audit({ user: "node:twin" })).toMatchObject([{ action: "report", outcome: "refused" }]);
    first.isFrozen = true;
    await until(async () => (await attempt()) === "accepted");
    expect(await instanceOf("twin")).toBe(second.instance);
  });

  it("keeps groups that refer to groups whole", async () => {
    await cluster.setGroup("a", "n1,n2");
    await cluster.setGroup("b", "@A,n3");
    await cluster.setGroup("a", "n[4-5]", ADD);
    await cluster.setGroup("b", "n1,n4,n9,leaver", REMOVE);
    expect(await groups()).toEqual({ a: "n[1-2,4-5]", b: "@A,n3!n[1,4]" });
    const { nodes } = await cluster.admin.ask(verbs.nodeList, { nodes: ["n1", "n2", "n3"] });
    expect(nodes.map((node) => `${node.up} ${node.groups}`)).toEqual(["true a", "true a,b", "false b"]);
    await cluster.addUser("carol", "@b", ["carol"]);
    await expect(cluster.setGroup("a", "@b")).rejects.toThrow("would contain itself");
    await expect(cluster.setGroup("c", "@nosuch")).rejects.toThrow("unknown group @nosuch");
    await expect(cluster.setGroup("a", "", DELETE)).rejects.toThrow("the group b uses @a");
    await expect(cluster.setGroup("b", "", DELETE)).rejects.toThrow("the grant of carol uses @b");
    expect(Object.keys(await groups())).toEqual(["a", "b"]);
  });

  it("adds nodes all or none, never reuses a name or key, and keeps the last admin", async () => {
    const { admin } = cluster;
    const [{ key }, other] = [await newKeyPair(), await newKeyPair()];
    const add = (name: string, second: string) =>
      admin.ask(verbs.nodeAdd, {
        identities: [
          { name: "new1", key },
          { name, key: second },
        ],
      });
    await expect(add("N1", other.key)).rejects.toThrow("ctl node revoke");
    await expect(add("new2", n1.profile.credential.key)).rejects.toThrow("used before");
    await expect(add("NEW1", other.key)).rejects.toThrow("twice");
    await expect(add("*", other.key)).rejects.toThrow("not a valid node name");
    expect((await admin.ask(verbs.nodeList, { nodes: ["new1"] })).nodes).toEqual([]);
    expect((await add("n1", n1.profile.credential.key)).jwts).toHaveLength(2);
    await expect(admin.ask(verbs.userRevoke, { name: "admin" })).rejects.toThrow("the last admin");
    const deputy = await cluster.addUser("deputy", "*", ["*"], true);
    await deputy.ask(verbs.userRevoke, { name: "deputy" });
    expect(await deputy.bus.closed()).toMatchObject({ name: "DeniedError" });
  });
});
