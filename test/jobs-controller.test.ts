import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { tempFolder } from "./support/folder.ts";
import { JobAgent } from "./support/job-agent.ts";
import { site } from "./support/job-site.ts";
import { until } from "./support/until.ts";

const { CANCEL, HOLD, RELEASE, SIGNAL } = wire.JobChange.Action;
const { IMPORT, DELETE } = wire.QueueChange.Action;
const { RUNNING, SUSPENDED, DECLINED } = wire.AttemptNews.State;

describe("jobs", () => {
  it("are placed within capacity, end with their status, and release or cancel their dependants", async () => {
    const { admin, n1, submit, job, show } = await site();
    const first = { token: newId(), spec: { line: "make", env: ["SECRET=hush"] }, array: [{ first: 1, last: 3 }] };
    const id = await submit({ ...first, output: "%x-%A.%a.%N%%", name: "a/b" });
    expect(await submit(first)).toBe(id);
    const good = await submit({ after: [`${id}.1`] });
    const bad = await submit({ after: [id] });
    const worse = await submit({ after: [bad] });
    const one = await n1.startOf("1.1");
    expect(one.start.spec.env).toEqual(["SECRET=hush", "CTL_JOB_ID=1.1", "CTL_JOB_ATTEMPT=1", "CTL_ARRAY_INDEX=1"]);
    expect(one.start.output).toBe("a_b-1.1.n1%");
    expect(await job("1.3")).toMatchObject({ state: "pending", reason: "1 node is at maxexec" });
    expect((await job(good)).reason).toBe("waiting for job 1.1 to succeed");

    const waited = admin.ask(verbs.jobWait, { ids: [id], patienceMs: 30_000 });
    await n1.finish(one.attempt);
    await n1.finish((await n1.startOf("1.2")).attempt, 3, { tail: Buffer.from("oops") });
    await n1.finish((await n1.startOf("1.3")).attempt);
    expect(await waited).toMatchObject({ done: true, exitStatus: 3, counts: { succeeded: 2, failed: 1 } });
    await n1.startOf(good);
    expect(await job(bad)).toMatchObject({ state: "cancelled", reason: "its dependency 1 failed" });
    expect(await job(worse)).toMatchObject({ state: "cancelled", reason: `its dependency ${bad} ended as cancelled` });
    expect(await job(id)).toMatchObject({ state: "failed", count: 3, indices: "1-3", ended: { exitCode: 3 } });
    const detail = await show("1.2");
    expect([Buffer.from(detail.tail).toString(), detail.submission.spec.env]).toEqual(["oops", []]);
    expect(JSON.stringify(await admin.audit())).not.toMatch(/SECRET|hush/);
  });

  it("are refused with the reason, and kept from other users", async () => {
    const { cluster, admin, n1, submit, show, change, job } = await site();
    await cluster.addNode("n2");
    const alice = await cluster.addUser("alice", "n1", ["alice"]);
    const bob = await cluster.addUser("bob", "n1", ["bob"]);
    for (const [fields, fault] of [
      [{ demand: { needs: { gpu: 2 } } }, "needs gpu=2, and the most"],
      [{ demand: { targets: "n2" } }, "no enrolled node"],
      [{ demand: { queue: "nope" } }, "no queue"],
      [{ spec: { line: "id", account: "root" } }, "may not run as root"],
      [{ array: [{ first: 0, last: 4e9 }] }, "limit is 100000"],
      [{ after: ["9"] }, "no job"],
      [{ output: "%q" }, "has %q"],
      [{ mail: ["/tmp/log"] }, "not a mail address"],
    ]) {
      await expect(submit(fields, alice)).rejects.toThrow(fault);
    }
    const id = await submit({ spec: { line: "make", env: ["A=b"] }, demand: { exclusive: true } }, alice);
    const queued = await submit({}, alice);
    const { attempt, start } = await n1.startOf(id);
    expect(start.spec.account).toBe("alice");
    expect(await show(id, bob)).toMatchObject({ job: { command: "" }, submission: null, log: null });
    await expect(change(CANCEL, [id], 0, bob)).rejects.toThrow("alice's");
    const read = async (user, name: string) =>
      user.ask(verbs.run, await user.runRequest(["n1"], { line: "", jobLog: { job: name, attempt } }));
    await expect(read(bob, id)).rejects.toThrow("alice's");
    await expect(read(bob, await submit({ hold: true }, bob))).rejects.toThrow("another attempt");
    expect((await read(alice, id)).undelivered).toEqual([]);
    await admin.ask(verbs.userRevoke, { name: "alice" });
    expect(await job(queued)).toMatchObject({ state: "cancelled", reason: "its user alice was revoked" });
  });

  it("keep their attempts, holds and cancellations across restarts and snapshots", async () => {
    const { admin, n1, submit, change, restart, job, show } = await site("--snapshot-every", "3");
    const id = await submit({ array: [{ first: 1, last: 100_000 }], spec: { line: "true", env: ["A=b"] } });
    const [one, two] = [await n1.startOf("1.1"), await n1.startOf("1.2")];
    expect((await change(HOLD, [id])).changed).toBe(99_998);
    expect((await change(HOLD, ["1.1"])).unchanged).toEqual(["job 1.1 is not pending: its state is running"]);
    await change(RELEASE, ["1.50"]);
    await change(CANCEL, ["1.2", "1.4"]);
    const list = async (query = {}) => admin.ask(verbs.jobList, { all: true, fold: true, ...query });
    const before = (await list()).jobs.map(({ id, state, indices }) => `${id} ${state} ${indices}`.trim());
    expect(before).toEqual(["1.1 running", "1.2 running", "1 held 3,5-49,51-100000", "1.4 cancelled", "1.50 pending"]);
    n1.orders.length = 0;
    await restart();
    expect((await n1.startOf("1.1")).attempt).toBe(one.attempt);
    await n1.ordered("kill", two.attempt);
    await n1.finish(two.attempt);
    expect((await job("1.2")).state).toBe("cancelled");
    expect((await n1.startOf("1.50")).start.spec.env).toContain("A=b");
    const page = await list({ fold: false, states: ["held"], limit: 2 });
    expect((await list({ fold: false, states: ["held"], cursor: page.next })).jobs[0].id).toBe("1.6");
    await change(CANCEL, [id]);
    expect((await show(id)).counts).toEqual({ running: 2, cancelled: 99_998 });
    expect(await submit()).toBe("2");
  });

  it("start again only if declined by the same store, or if they may be retried", async () => {
    const { n1, agentOf, submit, job } = await site();
    const id = await submit();
    await n1.tell([{ attempt: (await n1.startOf(id)).attempt, state: DECLINED }]);
    const { attempt } = await n1.startOf(id, 2);
    expect((await job(id)).attempt).toBe(1);
    const retried = await submit({ retry: 1 });
    await n1.finish((await n1.startOf(retried)).attempt, 1);
    await n1.finish((await n1.startOf(retried, 2)).attempt, 2);
    expect(await job(retried)).toMatchObject({ state: "failed", attempt: 2, ended: { exitCode: 2 } });

    await n1.bus.close();
    const rebooted = await agentOf(n1.profile, { store: "second" });
    await rebooted.ordered("resume", attempt);
    await rebooted.tell([{ attempt, state: DECLINED }]);
    expect((await job(id)).state).toBe("lost");
    expect(rebooted.orders.filter(({ start }) => start)).toEqual([]);
  });

  it("are lost with their node, and put right or ended when it returns", async () => {
    const { cluster, n1, agentOf, submit, job, reaches } = await site("--lost-after", "1");
    const [once, retried] = [await submit(), await submit({ retry: 1 })];
    const live = [(await n1.startOf(once)).attempt, (await n1.startOf(retried)).attempt];
    const n2 = await agentOf(await cluster.addNode("n2"));
    await n1.bus.close();
    await reaches(once, "lost");
    await n2.startOf(retried);
    const back = await agentOf(n1.profile, { live });
    await back.ordered("kill", live[1]);
    expect((await job(once)).state).toBe("running");
    await back.finish(live[0]);
    await back.finish(live[1], 1);
    expect((await job(once)).state).toBe("succeeded");
    expect(await job(retried)).toMatchObject({ state: "running", node: "n2", attempt: 2 });
  });

  it("end a superseded attempt on an agent that was only silent", async () => {
    const { cluster, n1, agentOf, submit } = await site("--lost-after", "1");
    const id = await submit({ retry: 1 });
    n1.live = [(await n1.startOf(id)).attempt];
    const n2 = await agentOf(await cluster.addNode("n2"));
    n1.isFrozen = true;
    await n2.startOf(id);
    n1.isFrozen = false;
    expect((await n1.ordered("kill", n1.live[0])).kill).toBe(true);
  });

  it("go back to pending when their start reaches nobody", async () => {
    const { cluster, n1, submit, job, admin } = await site();
    n1.isFrozen = true;
    // Another instance takes the name, and never subscribes.
    await n1.bus.close();
    const deaf = new JobAgent(await cluster.connect(n1.profile), n1.profile);
    const id = await submit({ hold: true });
    const waiting = await until(async () => {
      await deaf.report();
      await admin.ask(verbs.jobChange, { action: RELEASE, ids: [id] });
      const row = await job(id);
      return row.reason === "1 node is down" ? row : undefined;
    });
    expect(waiting).toMatchObject({ state: "pending", attempt: 0, node: "" });
  });

  it("leave the history when they are old, without freeing their ids", async () => {
    const { n1, submit, show, restart } = await site("--job-history-age", "1", "--snapshot-every", "1");
    const { attempt } = await n1.startOf(await submit());
    await n1.finish(attempt);
    await n1.ordered("forget", attempt);
    await restart();
    await expect(show("1")).rejects.toThrow("left the history");
    expect(await submit()).toBe("2");
  });
});

describe("queues", () => {
  it("change all or nothing, tighten jobs, suspend them above loadstop, and log their ends", async () => {
    const { cluster, admin, n1, submit, setQueue, job, change } = await site();
    const text = "nice 5\nloadstop soon\n";
    await expect(admin.ask(verbs.queueChange, { action: IMPORT, name: "q", file: "p", text })).rejects.toThrow("p:2:");
    expect((await admin.ask(verbs.queueList, {})).queues.map(({ name }) => name)).toEqual(["now", "wait"]);
    await cluster.setGroup("g", "n1");
    const supervisor = join(tempFolder(), "ends");
    await setQueue("Q", { nodes: "@g", nice: "5", rlimitcpu: "60", loadstop: "9", minfree: "/x:1K", supervisor });
    await expect(cluster.setGroup("g", "", wire.GroupChange.Action.DELETE)).rejects.toThrow("the queue q uses @g");
    const limits = [{ resource: "cpu", soft: 10, hard: 100 }];
    const id = await submit({ demand: { queue: "q" }, spec: { line: "true", nice: 2, limits } });
    expect((await job(id)).reason).toBe("1 node is below minfree on /x");
    n1.extras = { freeDisk: { "/x": 2048 }, score: 7 };
    expect(await n1.report()).toMatchObject({ diskPaths: ["/x"], wantScore: false });
    const { attempt, start } = await n1.startOf(id);
    expect(start.spec).toMatchObject({ nice: 5, limits: [{ soft: 10, hard: 60 }] });
    await expect(admin.ask(verbs.queueChange, { action: DELETE, name: "q" })).rejects.toThrow("unfinished jobs");

    await n1.tell([{ attempt, state: RUNNING }]);
    await change(SIGNAL, [id], 10);
    expect((await n1.ordered("signal", attempt)).signal).toBe(10);
    n1.extras = { load: { load1: 10 } };
    await n1.ordered("suspend", attempt);
    await n1.tell([{ attempt, state: SUSPENDED }]);
    expect(await job(id)).toMatchObject({ state: "suspended", reason: "above loadstop 9" });
    n1.extras = {};
    await n1.ordered("resume", attempt);
    await n1.finish(attempt);
    await until(() => existsSync(supervisor) && readFileSync(supervisor, "utf8").includes("succeeded"));
  });

  it("give slots in turn, on nodes that are not drained, and keep them across a restart", async () => {
    const { admin, setQueue, restart } = await site();
    await setQueue("now", { maxexec: "1", nice: "3" });
    const [first, second] = [newId(), newId()];
    await admin.ask(verbs.nodeDrain, { nodes: ["N1"], drained: true });
    expect(await admin.ask(verbs.slot, { token: first })).toMatchObject({ node: "", reason: "1 node is drained" });
    await admin.ask(verbs.nodeDrain, { nodes: ["n1"] });
    await admin.ask(verbs.nodeScore, { scores: { n1: 12 } });
    expect(await admin.ask(verbs.slot, { token: first, patienceMs: 5000 })).toMatchObject({ node: "n1", nice: 3 });
    await restart();
    expect((await admin.ask(verbs.nodeList, {})).nodes).toMatchObject([{ drained: false, score: 12, jobs: 1 }]);
    await until(async () => (await admin.ask(verbs.slot, { token: second })).reason === "1 node is at maxexec");
    const waiting = admin.ask(verbs.slot, { token: second, patienceMs: 5000 });
    await admin.ask(verbs.slot, { token: first, release: true });
    expect((await waiting).node).toBe("n1");
  });
});
