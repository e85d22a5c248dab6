// Random messages, with real credentials, to a real controller, agent and client.
import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { afterAll, beforeAll, expect, it } from "vitest";
import { Connection } from "../client/bus/connection.ts";
import { BusWave } from "../client/bus/wave.ts";
import { verbs } from "../proto/api.ts";
import { connectBus } from "../proto/connect.ts";
import { newKeyPair } from "../proto/credential.ts";
import { requireProfile } from "../proto/home.ts";
import { tryDecode, wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { subjects } from "../proto/subjects.ts";
import { type Cluster, isAlive, startCluster, until } from "./support/cluster.ts";
import { fieldsOf, type Likely, mutated, ODD_WORDS, seeded } from "./support/fuzzing.ts";
import { BareAgent, Peer } from "./support/raw-cluster.ts";

const DAEMONS = ["broker1", "controller1", "n1"];
const SIGCONT = 18;
const QUEUE_KEYS = ["nodes", "exec", "maxexec", "pfactor", "loadsched", "timesched", "nice", "policy", "__proto__"];
const { constant, constantFrom: oneOf } = fc;

let cluster: Cluster;
let pids: number[];
let admin: Peer;
let bob: Peer;
/** Has the credential of n2, and starts nothing. */
let node: BareAgent;

beforeAll(async () => {
  cluster = await startCluster("n[1-2]", { groups: { g: "n[1-2]" } });
  pids = DAEMONS.map(cluster.pid);
  await cluster.kill("n2");
  await cluster.ctl(["user", "add", "bob", "--allow", "@g", "--as", "*", "--out", `${cluster.home}/bob`]);
  const reach = async (home: string, role) => [
    await connectBus(requireProfile(home, role)),
    requireProfile(home, role),
  ];
  admin = new Peer(...(await reach(cluster.home, "user")));
  bob = new Peer(...(await reach(`${cluster.home}/bob`, "user")));
  node = new BareAgent(...(await reach(cluster.nodeHome("n2"), "node"))).listen();
  await node.report();
});
afterAll(async () => {
  await Promise.all([admin, bob, node].map(({ bus }) => bus.close()));
  await cluster.stop();
});

/** Whatever was generated, the command is `true`, and no path, address or signal is the fuzzer's. */
function disarm(verb: string, ask): void {
  if (ask.spec) Object.assign(ask.spec, { line: "true", argv: [], env: [], cwd: "", account: "", benchmark: false });
  if (verb === "job-submit") Object.assign(ask, { output: "", mail: [] });
  if (verb === "job-change") ask.signal = SIGCONT;
  if (verb === "queue-change") {
    ask.settings = ask.settings.filter(({ key }) => QUEUE_KEYS.includes(key));
    ask.text = ask.settings.map(({ key, value }) => `${key} ${value.replaceAll("\n", " ")}`).join("\n");
  }
  // The rest keeps the test quick, and its own credentials valid.
  if (ask.patienceMs) ask.patienceMs = 1;
  if (verb === "job-submit") ask.retry %= 2;
  for (const range of ask.array ?? [])
    if (range.last - range.first < 100_000) range.last = range.first + (range.last % 3);
  if (verb === "node-revoke") ask.nodes = ask.nodes.filter((name) => !/^n[12]$/i.test(name));
  if (verb === "user-revoke" && ["bob", admin.name].includes(ask.name.toLowerCase())) ask.name = "carol";
}

async function likelyFields(): Promise<Likely> {
  const { targets, deadline } = await admin.runRequest(["n1", "n2"]);
  const keys = await Promise.all(Array.from({ length: 200 }, async () => (await newKeyPair()).key));
  const id = fc.nat().map((number) => `${number}`.padStart(newId().length, "a"));
  const names = oneOf(["n1"], ["n2", "n3"], ["n3"]);
  const set = oneOf("n1", "n[1-3]", "@g", "n*");
  const job = oneOf("1", "2", "3", "2.1");
  return {
    ...{
      run: id,
      token: id,
      id,
      attempt: oneOf("1-1", "2-1"),
      instance: constant(node.instance),
      store: constant("s"),
    },
    ...{ name: oneOf("carol", "n3", "q", "__proto__", "constructor"), key: oneOf(...keys), allow: set, nodes: set },
    ...{
      accounts: constant(["*"]),
      action: fc.integer({ min: 1, max: 4 }),
      ids: job.map((one) => [one]),
      "JobId.id": job,
    },
    ...{ "NodeNames.nodes": names, "NodeQuery.nodes": names, "NodeDrain.nodes": names, "AuditQuery.nodes": names },
    ...{ "AuditQuery.action": constant("run"), "RunRequest.key": constant(randomBytes(32)), size: constant(2) },
    ...{
      "RunRequest.targets": constant(targets),
      deadline: constant(deadline + 200_000),
      remainingMs: constant(60_000),
    },
    ...{
      "QueueSetting.key": oneOf(...QUEUE_KEYS),
      value: oneOf("1", "on", "n1", ...ODD_WORDS),
      jobLog: constant(undefined),
    },
    spec: fieldsOf("Spec", {
      jobLog: constant(undefined),
      session: constant(undefined),
      watch: constant(undefined),
      terminal: constant(undefined),
    }),
    lifetimeMs: constant(60_000),
    scores: fc.record({ n1: oneOf(1, -1, Number.NaN, Infinity) }),
  };
}

async function newJoiner(): Promise<Peer> {
  const keys = await newKeyPair();
  const { token, jwt } = await admin.ask(verbs.tokenCreate, { key: keys.key, nodes: "n[3-9],q", lifetimeMs: 3600_000 });
  const profile = { ...admin.profile, credential: { role: "token", name: token.id, ...keys, jwt } };
  return new Peer(await connectBus(profile), profile);
}

async function expectUnharmed(): Promise<void> {
  expect(DAEMONS.map(cluster.pid).filter(isAlive)).toEqual(pids);
  for (const name of ["controller1", "n1"])
    expect(cluster.log(name).match(/.*("level":[56]0|\w+Error).*/)?.[0]).toBeUndefined();
  expect(await cluster.ctl(["run", "--via", "bus", "n1", "--", "echo alive"])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("alive"),
  });
}

it("the agent survives any packet from a user", async () => {
  const encoded = (type: string, likely?: Likely) =>
    mutated(fieldsOf(type, likely).map((fields) => wire[type].encode(fields).finish()));
  const data = encoded("Control").map((bytes) => {
    const control = tryDecode(wire.Control, bytes);
    return control?.signal ? wire.Control.encode({ signal: SIGCONT }).finish() : bytes;
  });
  const batches = fc.sample(fc.array(fc.tuple(encoded("ToAgent"), data), { minLength: 20 }), seeded(30));
  for (const [index, batch] of batches.entries()) {
    const terminal = index % 2 ? { term: "xterm", columns: 80, rows: 24 } : undefined;
    const request = await bob.runRequest(["n1"], { line: "", argv: ["cat"], terminal, timeoutMs: 10_000 });
    await bob.ask(verbs.run, { ...request, hasInput: true });
    const subject = subjects.toAgent("n1", request.targets[0].instance, "bob", request.run);
    const send = (packet) => bob.bus.publish(subject, wire.ToAgent.encode(packet).finish());
    for (const [at, [bytes, data]] of batch.entries()) {
      send({ control: { seq: at + 1, data } });
      const packet = tryDecode(wire.ToAgent, bytes);
      if (packet?.control) send({ ...packet, control: { ...packet.control, data } });
      else bob.bus.publish(subject, bytes);
      bob.bus.publish(subjects.toAllAgents("bob", request.run), bytes);
    }
    send({ control: { seq: batch.length + 1, data: wire.Control.encode({ kill: true }).finish() } });
  }
  await expectUnharmed();
});

it("a client gives one result whatever a node sends", async () => {
  const connection = await Connection.open(bob.profile);
  const events = mutated(fieldsOf("Events").map((fields) => wire.Events.encode(fields).finish()));
  const packets = mutated(fieldsOf("ToClient").map((fields) => wire.ToClient.encode(fields).finish()));
  for (const batch of fc.sample(fc.array(fc.tuple(packets, events), { minLength: 5 }), seeded(60))) {
    const outcomes = [];
    const target = { node: "n2", rank: 0, started() {}, output: (_, __, consumed) => consumed(), stopped() {} };
    const launch = { spec: { command: "true" }, size: 1, connectTimeoutMs: 60_000 };
    new BusWave(
      connection,
      [{ ...target, ended: (outcome) => outcomes.push(outcome) }],
      launch,
      connection.locate(["n2"]),
    );
    const { run } = await until(() => node.dispatches.pop());
    const subject = subjects.toClient("bob", run, "n2");
    for (const [at, [bytes, data]] of batch.entries()) {
      node.bus.publish(subject, wire.ToClient.encode({ events: { seq: at + 1, data } }).finish());
      node.bus.publish(subject, bytes);
    }
    node.bus.publish(subject, wire.ToClient.encode({ abandoned: "that was all" }).finish());
    await until(() => outcomes.length > 0);
    expect(outcomes).toHaveLength(1);
    if (outcomes[0].status === "ok") expect(outcomes[0].exitCode).toBe(0);
  }
  await connection.close();
});

it("the controller answers every request, and starts again from the log that they leave", async () => {
  const likely = await likelyFields();
  const joiner = await newJoiner();
  const requests = Object.values(verbs).flatMap((verb) => {
    const type = Object.keys(wire).find((name) => wire[name] === verb.ask);
    const payloads = mutated(fieldsOf(type, likely).map((fields) => verb.ask.encode(fields).finish()));
    const senders = verb.role === "node" ? [node, node, node, bob] : [admin, admin, admin, bob, node];
    const samples = fc.sample(
      fc.tuple(payloads, verb.role === "token" ? oneOf(joiner, joiner, bob) : oneOf(...senders)),
      seeded(type === "Empty" ? 10 : 100),
    );
    return samples.map(([bytes, sender], round) => ({ verb, bytes, sender, round }));
  });
  const accepted = new Set<string>();
  const answers: Promise<void>[] = [];
  for (let round = 0; round < seeded(100).numRuns; round++) {
    const batch = requests.filter((request) => request.round === round);
    // Some answers wait for a silent node, so rounds overlap.
    await admin.ask(verbs.locate, {});
    answers.push(
      ...batch.map(async ({ verb, bytes, sender }) => {
        const ask = tryDecode(verb.ask, bytes);
        if (ask) disarm(verb.name, ask);
        const subject = subjects.request(sender.profile.credential.role, sender.name, verb.name);
        const { data } = await sender.bus.request(subject, ask ? verb.ask.encode(ask).finish() : bytes, {
          timeout: 60_000,
        });
        if (!wire.Reply.decode(data).refusal) accepted.add(verb.name);
      }),
    );
  }
  await Promise.all(answers).finally(() => joiner.bus.close());
  expect([...accepted]).toEqual(
    expect.arrayContaining(["run", "job-submit", "report", "queue-change", "user-add", "token-create", "join"]),
  );
  await expectUnharmed();
  for (const command of ["node ls", "job ls --all", "queue ls", "group ls", "user ls", "audit", "session ls"]) {
    expect((await cluster.ctl(command.split(" "))).stderr).not.toMatch(/Error|--debug|Invalid/);
  }

  const stored = () => Promise.all([admin.ask(verbs.directory, {}), admin.ask(verbs.userList, {})]);
  const before = await stored();
  await cluster.kill("controller1");
  await cluster.start("controller1");
  pids = DAEMONS.map(cluster.pid);
  expect(await stored()).toEqual(before);
  await expectUnharmed();
});
