import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { Connection } from "../client/bus/connection.ts";
import { BusWave } from "../client/bus/wave.ts";
import { connect } from "../client/client.ts";
import { listNodes } from "../client/node-list.ts";
import { Allowance } from "../controller/rate.ts";
import { verbs } from "../proto/api.ts";
import { newKeyPair } from "../proto/credential.ts";
import { BusyError, UsageError } from "../proto/errors.ts";
import { requireProfile } from "../proto/home.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { ask } from "../proto/request.ts";
import { subjects } from "../proto/subjects.ts";
import { type Cluster, jsonLines, outcomeOf, runCtl, startCluster, until } from "./support/cluster.ts";
import { type Peer, type RawCluster, startRawCluster } from "./support/raw-cluster.ts";

const times = <Value>(length: number, make: (index: number) => Value) => Array.from({ length }, (_, at) => make(at));
const askOnce = ({ bus, name }: Peer, verb, fields) => ask(bus, name, verb, fields, { busyMs: 0, timeoutMs: 100_000 });

describe("an allowance", () => {
  const firstRefusal = (allowance: Allowance, step: () => void) => {
    for (let count = 0; ; count++) {
      const limit = allowance.enter("verb", 0);
      if (limit) return { count, limit };
      allowance.charge(step);
      allowance.leave("verb", 0);
    }
  };

  it.each([
    ["user", 10_000, "2000 requests a second"],
    ["node", 1000, "500 requests a second"],
  ] as const)("gives a %s a burst, and grows back", async (role, burst, limit) => {
    const allowance = new Allowance(role);
    const refusal = firstRefusal(allowance, () => {});
    expect(refusal.limit).toBe(limit);
    expect(refusal.count).toBeGreaterThanOrEqual(burst);
    await until(() => allowance.enter("verb", 0) === undefined);
  });

  it("counts costly and large requests by their weight", () => {
    const block = () => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
    expect(firstRefusal(new Allowance("user"), block).limit).toBe("half of the controller's time");
    const large = new Allowance("user");
    expect(times(9, () => large.enter("verb", 8 << 20)).slice(7)).toEqual([
      undefined,
      "64 MiB of requests in progress",
    ]);
  });
});

describe("the controller", () => {
  let cluster: RawCluster;
  let bob: Peer;
  beforeAll(async () => {
    cluster = await startRawCluster(["--audit-records", "60", "--audit-size", "1M"]);
    await cluster.addAgent("n1");
    bob = await cluster.addUser("bob", "n1", ["bob"]);
  });
  afterAll(() => cluster.stop());

  it("bounds a user's long polls, serves everything else meanwhile, and lets the client wait its turn", async () => {
    const { admin } = cluster;
    const { id } = await bob.ask(verbs.submit, { token: newId(), spec: { line: "true" }, hold: true });
    const poll = { ids: [id], patienceMs: 30_000 };
    const polls = times(2000, () => bob.ask(verbs.jobWait, poll));
    const probe = () => askOnce(bob, verbs.jobWait, { ids: [id] }).catch((error) => error);
    await until(async () => /slow down: the user bob .* 2000 requests of one kind/.test((await probe()).message));
    const waiting = bob.ask(verbs.jobWait, poll);
    expect(await askOnce(admin, verbs.jobWait, { ids: [id] })).toMatchObject({ done: false });
    await bob.ask(verbs.jobChange, { action: wire.JobChange.Action.CANCEL, ids: [id] });
    expect((await Promise.all([...polls, waiting])).every(({ done }) => done)).toBe(true);
    expect(await admin.audit({ outcome: "refused" })).toEqual([]);
  });

  it("tells a flooding node to slow down, and serves others", async () => {
    const node = await cluster.addAgent("n2");
    const flood = Promise.allSettled(times(5000, () => askOnce(node, verbs.outcomes, {})));
    expect((await askOnce(bob, verbs.directory, {})).nodes).toBe("n[1-2]");
    const reasons = (await flood).flatMap((each) => (each.status === "rejected" ? [each.reason] : []));
    expect(reasons.length).toBeGreaterThan(0);
    expect(reasons.every((reason) => reason instanceof BusyError)).toBe(true);
    await node.report();
  });

  it.each([
    ["n[1-10000000]", /limit is 200000/],
    ["n[1-1999999/2]", /too much work/],
    ["n[1-999999]0", /too much work/],
    [times(10_000, (at) => `n${2 * at}`).join("^"), /too much work/],
    [times(10_000, (at) => `${at.toString(26).replace(/\d/g, (digit) => "qrstuvwxyz"[digit])}`).join("^"), /too much/],
    ["*[1-99999]", /too much work/],
  ])("refuses costly node set %# as a group, a grant, targets and a filter", async (nodes, cause) => {
    const { admin } = cluster;
    const { key } = await newKeyPair();
    for (const request of [
      () => cluster.setGroup("costly", nodes),
      () => admin.ask(verbs.userAdd, { name: "carol", key, allow: nodes, accounts: ["carol"] }),
      () => bob.ask(verbs.submit, { token: newId(), spec: { line: "true" }, demand: { targets: nodes } }),
      () => bob.ask(verbs.jobList, { nodes }),
    ]) {
      await expect(request()).rejects.toSatisfy((error) => error instanceof UsageError && cause.test(error.message));
    }
  });

  it("takes large honest node sets", async () => {
    await cluster.setGroup("list", times(20_000, (at) => `r${at % 97}n${at * 3}`).join(","));
    await cluster.setGroup("most", "@list,c[1-100]n[1-1000]!c[5-9]n[1-99/2],n*!n2");
    for (const name of ["most", "list"]) await cluster.setGroup(name, "", wire.GroupChange.Action.DELETE);
  });

  it.each([
    ["many", 100, "true"],
    ["huge", 6, `: ${"x".repeat(400_000)}`],
  ])("keeps others' audit records when a user runs %s commands", async (_, count, line) => {
    const before = await cluster.admin.audit({ user: cluster.admin.name });
    for (let done = 0; done < count; done++) await bob.ask(verbs.run, await bob.runRequest(["n1"], { line }));
    expect(await cluster.admin.audit({ user: cluster.admin.name })).toEqual(before);
    const own = await bob.audit({ action: "run" });
    expect(own[0].what).toBe(line);
    expect(own.filter(({ what }) => what === line).length).toBeLessThan(count);
  });

  it("refuses a command, an array and a queue past their limits", async () => {
    const submit = (fields) => bob.ask(verbs.submit, { token: newId(), spec: { line: "true" }, hold: true, ...fields });
    await expect(submit({ spec: { line: "true", env: [`A=${"x".repeat(600_000)}`] } })).rejects.toThrow(
      /limit is 524288/,
    );
    await expect(submit({ array: [{ first: 0, last: 100_000 }] })).rejects.toThrow(/limit is 100000/);
    const array = [{ first: 1, last: 100_000 }];
    for (const _ of [1, 2]) await submit({ array });
    await expect(submit({ array })).rejects.toThrow(/200000 jobs queued, and the limit is 250000/);
    await cluster.admin.ask(verbs.submit, { token: newId(), spec: { line: "true" }, hold: true, array });
  });
});

it("lists nodes whose rows take more than one message", async () => {
  const cluster = await startRawCluster();
  const client = await connect({ home: cluster.home });
  onTestFinished(() => client.close().then(cluster.stop));
  const identities = await Promise.all(times(400, async (at) => ({ name: `n${at}`, key: (await newKeyPair()).key })));
  await cluster.admin.ask(verbs.nodeAdd, { identities });
  await Promise.all(times(400, (at) => cluster.setGroup(`g${at}`.padEnd(60, "x"), "n[0-399]")));
  await expect(cluster.admin.ask(verbs.nodeList, {})).rejects.toThrow(/ask for fewer nodes/);
  const rows = await listNodes(client);
  expect(rows.map(({ node, groups }) => [node, groups.length])).toEqual(identities.map(({ name }) => [name, 400]));
});

describe("with an agent", () => {
  let cluster: Cluster;
  let home: string;
  beforeAll(async () => {
    cluster = await startCluster("n1", { env: { CTL_AGENT_MAX_RUNS: "4" } });
    home = `${cluster.home}/bob`;
    await cluster.ctl(["user", "add", "bob", "--allow", "n1", "--as", "*", "--out", home]);
  });
  afterAll(() => cluster.stop());

  it("a run that is told to slow down for longer than its time to connect still succeeds", async () => {
    const connection = await Connection.open(requireProfile(home, "user"));
    onTestFinished(() => connection.close());
    const { id } = await connection.ask(verbs.submit, { token: newId(), spec: { line: "true" }, hold: true });
    const located = await connection.locate(["n1"]);
    // Long polls, padded with an unknown field, use up the bytes that bob may have in progress.
    const poll = wire.JobWait.encode({ ids: [id], patienceMs: 30_000 })
      .uint32((99 << 3) | 2)
      .bytes(Buffer.alloc(7.5e6))
      .finish();
    const subject = subjects.request("user", "bob", verbs.jobWait.name);
    const polls = times(9, () => connection.link.bus.request(subject, poll, { timeout: 100_000 }));
    await expect(connection.ask(verbs.directory, {}, { busyMs: 0, timeoutMs: 60_000 })).rejects.toThrow(BusyError);
    const launch = { spec: { command: "true" }, size: 1, connectTimeoutMs: 4000 };
    const outcome = new Promise((ended) => {
      new BusWave(
        connection,
        [{ node: "n1", rank: 0, started() {}, output() {}, ended }],
        launch,
        Promise.resolve(located),
      );
    });
    await expect(connection.ask(verbs.directory, {}, { busyMs: 5000 })).rejects.toThrow(BusyError);
    await cluster.ctl(["job", "cancel", id]);
    await Promise.all(polls);
    expect(await outcome).toMatchObject({ status: "ok", transport: "bus" });
  });

  it("one user cannot take all of its runs", async () => {
    const holder = cluster.spawn(["run", "--via", "bus", "n1", "--", "echo up; cat"]);
    const held = outcomeOf(holder);
    holder.stdin.write("x\n");
    await new Promise((resolve) => holder.stdout.once("data", resolve));
    const run = ["run", "--via", "bus", "--json", "n1", "--", "true"];
    const refused = await cluster.ctl(run);
    expect(refused.code).toBe(126);
    expect(jsonLines(refused.stdout).at(-1).error).toMatch(/the limit for one user.*--max-runs/);
    expect((await runCtl(run, { home })).code).toBe(0);
    holder.stdin.end();
    expect((await held).code).toBe(0);
    expect((await cluster.ctl(run)).code).toBe(0);
  });
});
