// Each rule of docs/security.md, tried with bare NATS connections that hold real credentials of a throwaway cluster.
import { PermissionViolationError } from "@nats-io/nats-core";
import { connect } from "@nats-io/transport-node";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { verbs } from "../proto/api.ts";
import { newKeyPair } from "../proto/credential.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { subjects } from "../proto/subjects.ts";
import { BROKER_TLS_NAME } from "../proto/vouch.ts";
import { type BareAgent, type Peer, type RawCluster, startRawCluster } from "./support/raw-cluster.ts";
import { until } from "./support/until.ts";

const { DENIED, INVALID } = wire.Refusal.Kind;
let cluster: RawCluster;
let n1: BareAgent;
let n2: BareAgent;
let alice: Peer;
let bob: Peer;

beforeAll(async () => {
  cluster = await startRawCluster();
  n1 = await cluster.addAgent("n1");
  n2 = await cluster.addAgent("n2");
  await cluster.setGroup("mine", "n1");
  alice = await cluster.addUser("alice", "@mine", ["alice", "lustre"]);
  bob = await cluster.addUser("bob", "n2", ["bob"]);
});
afterAll(() => cluster.stop());

/** The subjects among those given that the broker lets the peer use. */
async function permitted({ profile }: Peer, operation: "publish" | "subscribe", tried: string[]): Promise<string[]> {
  const bus = await cluster.connect(profile);
  const refused = new Set<string>();
  const watching = (async () => {
    for await (const status of bus.status()) {
      if (status.type === "error" && status.error instanceof PermissionViolationError)
        refused.add(status.error.subject);
    }
  })();
  // Refusals come in order, so once that of this last subject is in, all are.
  for (const subject of [...tried, "last"]) {
    if (operation === "publish") bus.publish(subject);
    else bus.subscribe(subject, { callback: () => {} });
  }
  await until(() => refused.has("last"));
  await bus.close();
  await watching;
  return tried.filter((subject) => !refused.has(subject));
}

async function refusalTo(peer: Peer, verb: string, payload: Uint8Array) {
  const subject = subjects.request(peer.profile.credential.role, peer.name, verb);
  return wire.Reply.decode((await peer.bus.request(subject, payload, { timeout: 60_000 })).data).refusal;
}

async function lastRefusal(user: string) {
  return (await cluster.admin.audit({ user, outcome: "refused" }))[0];
}

describe("the broker", () => {
  it("takes nobody without a credential, or with another's token", async () => {
    const { servers, ca, credential } = alice.profile;
    const anonymous = connect({ servers, tls: { ca, servername: BROKER_TLS_NAME }, reconnect: false });
    await expect(anonymous).rejects.toThrow(/Authorization Violation/i);
    const borrowed = { ...alice.profile, credential: { ...credential, ...(await newKeyPair()) } };
    await expect(cluster.connect(borrowed)).rejects.toThrow("refused the credential");
    expect(alice.bus.info?.tls_required).toBe(true);
  });

  it("lets a user read only their own replies and output", async () => {
    const own = [subjects.toClient("alice", "*", "*"), `${subjects.inbox("user", "alice")}.>`];
    const others = [subjects.toClient("bob", "*", "*"), `${subjects.inbox("user", "bob")}.>`, "ctl.out.*.*.*", ">"];
    const more = ["ctl.ask.>", subjects.order("n1", "*"), subjects.toAllAgents("bob", "*"), subjects.log];
    expect(await permitted(alice, "subscribe", [...own, ...others, ...more])).toEqual(own);
  });

  it("lets no user, not even an admin, dispatch, speak as another or reach JetStream", async () => {
    const forbidden = [
      subjects.order("n1", n1.instance),
      subjects.request("user", "bob", "run"),
      subjects.request("node", "n1", "report"),
      subjects.toAgent("n2", n2.instance, "bob", newId()),
      subjects.toClient("bob", newId(), "n2"),
      `${subjects.inbox("user", "bob")}.x`,
      ...[subjects.rollCall, subjects.log, subjects.claimsUpdate, "$JS.API.STREAM.INFO.CTL_LOG"],
    ];
    expect(await permitted(alice, "publish", forbidden)).toEqual([]);
    expect(await permitted(cluster.admin, "publish", forbidden)).toEqual([]);
  });

  it("lets a node read only what is meant for it, and speak only as itself", async () => {
    const reads = [subjects.order("n2", "*"), subjects.order("*", "*"), subjects.toAgent("n2", "*", "*", "*")];
    const own = subjects.toAgent("n1", "*", "*", "*");
    expect(await permitted(n1, "subscribe", [own, ...reads, "ctl.out.>", "ctl.ask.>", "ctl.reply.>"])).toEqual([own]);
    const writes = [
      subjects.toClient("alice", newId(), "n1"),
      subjects.toClient("alice", newId(), "n2"),
      subjects.request("node", "n2", "report"),
      subjects.request("user", "n1", "run"),
      subjects.order("n2", n2.instance),
      subjects.toAllAgents("alice", newId()),
      "$JS.API.STREAM.INFO.CTL_LOG",
    ];
    expect(await permitted(n1, "publish", writes)).toEqual([writes[0]]);
  });
});

describe("a grant", () => {
  it("denies other nodes, and is evaluated at each use", async () => {
    const request = await cluster.admin.runRequest(["n1", "n2"]);
    const reply = await alice.ask(verbs.run, request);
    expect(reply).toMatchObject({ account: "alice", undelivered: [{ node: "n2", denied: true }] });
    expect(await n1.received(request.run)).toMatchObject([{ user: "alice", spec: { account: "alice" } }]);
    expect((await alice.audit())[0].results).toContainEqual(expect.objectContaining({ nodes: "n2", status: "denied" }));

    await cluster.setGroup("mine", "n[1-2]");
    // The record says that n2 was denied, so a repeat must not reach it.
    expect((await alice.ask(verbs.run, request)).undelivered).toMatchObject([{ node: "n2", denied: true }]);
    expect(await n2.received(request.run)).toEqual([]);
    expect((await alice.ask(verbs.run, await alice.runRequest(["n2"]))).undelivered).toEqual([]);
    await cluster.setGroup("mine", "n1");
  });

  it("denies other accounts, and the refusal is audited", async () => {
    const request = await alice.runRequest(["n1"], { account: "root" });
    expect((await alice.ask(verbs.run, request)).undelivered).toMatchObject([{ node: "n1", denied: true }]);
    expect(await n1.received(request.run)).toEqual([]);
    expect(await lastRefusal("alice")).toMatchObject({ action: "run", what: "true", account: "root", nodes: "n1" });
    expect((await alice.ask(verbs.run, await alice.runRequest(["n1"], { account: "lustre" }))).undelivered).toEqual([]);
  });

  it("limits what a user sees, and only admins change anything", async () => {
    expect((await bob.ask(verbs.nodeList, {})).nodes).toMatchObject([{ node: "n2" }]);
    expect((await bob.ask(verbs.locate, { nodes: ["n1"] })).locations).toMatchObject([{ instance: "" }]);
    expect((await bob.ask(verbs.userList, {})).users).toMatchObject([{ name: "bob" }]);
    const changes = ["node-add", "node-revoke", "group-change", "user-add", "user-revoke"];
    for (const verb of changes) expect(await refusalTo(bob, verb, new Uint8Array())).toMatchObject({ kind: DENIED });
    expect((await bob.audit()).map(({ user }) => user)).toEqual(changes.map(() => "bob"));
    expect(await bob.audit({ user: "alice" })).toEqual([]);
  });
});

describe("the controller", () => {
  it("lets no node put itself in a group", async () => {
    const change = wire.GroupChange.encode({ action: wire.GroupChange.Action.ADD, name: "mine", nodes: "n2" }).finish();
    expect(await refusalTo(n2, "group-change", change)).toMatchObject({ kind: INVALID });
    expect((await alice.ask(verbs.directory, {})).groups).toMatchObject([{ name: "mine", nodes: "n1" }]);
    expect(await lastRefusal("node:n2")).toMatchObject({ action: "group-change" });
  });

  it("answers into the sender's own inbox only", async () => {
    const order = subjects.order("n2", n2.instance);
    const seen = n2.bus.subscribe(order);
    await n2.bus.flush();
    const report = wire.Report.encode({ instance: n1.instance }).finish();
    n1.bus.publish(subjects.request("node", "n1", "report"), report, { reply: order });
    expect((await until(() => lastRefusal("node:n1"))).reason).toContain("own inbox");
    await n2.bus.flush();
    expect(seen.getReceived()).toBe(0);
    seen.unsubscribe();
  });

  it("takes an outcome only from a node that got the run, and a run's id only from its user", async () => {
    const request = await alice.runRequest(["n1"]);
    await alice.ask(verbs.run, request);
    await n2.end(request.run);
    expect((await alice.audit())[0].results).toMatchObject([{ nodes: "n1", status: "running" }]);
    await expect(bob.ask(verbs.run, { ...(await bob.runRequest(["n2"])), run: request.run })).rejects.toThrow(
      "another user",
    );
    expect(await n2.received(request.run)).toEqual([]);
  });

  it("refuses and audits a sender that it has not enrolled", async () => {
    const stranger = await cluster.stranger("user", "mallory");
    await expect(stranger.ask(verbs.directory, {})).rejects.toThrow("unknown or revoked");
    expect(await lastRefusal("mallory")).toMatchObject({ action: "directory" });
  });

  it.each([
    ["an id that is a wildcard", { run: "*" }],
    ["an instance that is a wildcard", { targets: [{ node: "n1", instance: ">" }] }],
    ["a node named twice", { targets: [{ node: "n1" }, { node: "N1" }] }],
    ["a short key", { key: new Uint8Array(3) }],
    ["no command", { spec: null }],
    ["two commands", { spec: { line: "a", argv: ["b"] } }],
    ["an account that is an option", { spec: { line: "a", account: "--help" } }],
    ["a deadline that is no number", { deadline: Number.NaN }],
    ["a huge command", { spec: { line: "x".repeat(600_000) } }],
  ])("refuses a run with %s", async (_, fault) => {
    const request = { ...(await cluster.admin.runRequest(["n1"])), ...fault };
    await expect(cluster.admin.ask(verbs.run, request)).rejects.toMatchObject({ name: "UsageError" });
    expect(await n1.received(request.run)).toEqual([]);
  });

  it("refuses malformed messages and unknown verbs, and survives any bytes", async () => {
    expect(await refusalTo(alice, "run", Uint8Array.of(0x0a, 0xff))).toMatchObject({ kind: INVALID });
    expect((await lastRefusal("alice")).reason).toContain("malformed");
    expect(await refusalTo(alice, "constructor", new Uint8Array())).toMatchObject({ kind: INVALID });
    const payloads = fc.sample(fc.uint8Array({ maxLength: 12 }), { seed: 1, numRuns: 40 });
    for (const { name, role } of Object.values(verbs)) {
      await Promise.all(payloads.map((bytes) => refusalTo(role === "node" ? n2 : cluster.admin, name, bytes)));
    }
    expect(cluster.controller.log).not.toMatch(/"level":[456]0/);
    expect((await alice.ask(verbs.directory, {})).nodes).toBe("n[1-2]");
  });
});

describe("a revoked user or node", () => {
  it("is cut off, and stays out after restarts and after its name is used again", async () => {
    const { admin } = cluster;
    await admin.ask(verbs.userRevoke, { name: "BOB" });
    await admin.ask(verbs.nodeRevoke, { nodes: ["n2"] });
    const expectOut = async () => {
      for (const { profile } of [bob, n2]) await expect(cluster.connect(profile)).rejects.toThrow("it is revoked");
    };
    await expectOut();
    await Promise.all([bob.bus.closed(), n2.bus.closed()]);
    const { undelivered } = await admin.ask(verbs.run, await admin.runRequest(["n2"]));
    expect(undelivered).toMatchObject([{ node: "n2", reason: "not enrolled" }]);

    await cluster.controller.kill();
    await cluster.restartBroker();
    await expectOut();
    await cluster.startController();
    const again = { name: "n2", key: n2.profile.credential.key };
    await expect(admin.ask(verbs.nodeAdd, { identities: [again] })).rejects.toThrow("used before");
    const newBob = await cluster.addUser("bob", "n1", ["bob"]);
    expect((await newBob.ask(verbs.nodeList, {})).nodes).toMatchObject([{ node: "n1" }]);
    await expectOut();
  });
});
