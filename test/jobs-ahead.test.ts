// The controller's side of jobs that wait ahead on a node.
import { expect, test } from "vitest";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { site } from "./support/job-site.ts";
import { until } from "./support/until.ts";

const { CANCEL, HOLD } = wire.JobChange.Action;
const { DECLINED } = wire.AttemptNews.State;

/** `feed` submits an array to the one slot of node `a`, and ends its jobs until a batch waits behind the fifth. */
async function feeding(...flags: string[]) {
  const parts = await site(...flags);
  const { cluster, agentOf, admin, submit, setQueue } = parts;
  await admin.ask(verbs.nodeDrain, { nodes: ["n1"], drained: true });
  const node = await agentOf(await cluster.addNode("a"), { takesBatches: true });
  await setQueue("wait", { maxexec: "1" });
  const batchesOf = (id) => node.orders.filter(({ batch }) => batch?.members[0].job.startsWith(`${id}.`));
  const feed = async (fields = {}, user = admin, durationMs = 1) => {
    const id = await submit({ array: [{ first: 1, last: 100 }], spec: { line: "x", env: ["A=b"] }, ...fields }, user);
    const ended = { how: wire.Ended.How.EXITED, durationMs };
    for (const index of [1, 2, 3, 4]) await node.finish((await node.startOf(`${id}.${index}`)).attempt, 0, { ended });
    const running = await node.startOf(`${id}.5`);
    await node.report();
    const batch = batchesOf(id)[0]?.batch;
    return { id, running, batch, ahead: batch?.members.map(({ attempt }) => attempt) };
  };
  const decline = (attempts, agent = node) => agent.tell(attempts.map((attempt) => ({ attempt, state: DECLINED })));
  const recalled = (attempts) =>
    attempts.filter((id) => node.orders.some((each) => each.recall && each.attempt === id));
  return { ...parts, node, feed, decline, recalled };
}

test("short elements wait ahead as pending, and a slot that is handed on is never free", async () => {
  const { node, feed, show, job, change, decline } = await feeding();
  const { id, running, batch, ahead } = await feed();
  expect(batch.shared).toMatchObject({ line: running.start.line, spec: { env: ["A=b"] } });
  expect(batch.members.map((member) => member.job)).toEqual(["1.6", "1.7", "1.8", "1.9"]);
  expect(batch.members[0].env).toEqual(["CTL_JOB_ID=1.6", "CTL_JOB_ATTEMPT=1", "CTL_ARRAY_INDEX=6"]);
  expect(await show("1.6")).toMatchObject({
    job: { state: "pending", node: "", attempt: 0, startedAt: 0, reason: "next in line on a" },
    log: null,
  });
  await node.finish(running.attempt, 0, { successor: ahead[0] });
  expect((await show(id)).counts).toEqual({ succeeded: 5, running: 1, pending: 94 });
  expect(await job("1.6")).toMatchObject({ state: "running", node: "a", attempt: 1 });

  // The node's answer decides: 1.7 has started meanwhile, and the others have not.
  const changes = [change(CANCEL, ["1.7", "1.8"]), change(HOLD, ["1.9"])];
  await Promise.all([node.ordered("kill", ahead[1]), node.ordered("kill", ahead[2]), node.ordered("recall", ahead[3])]);
  await node.finish(ahead[0], 0, { successor: ahead[1] });
  await decline(ahead.slice(2));
  await Promise.all(changes);
  expect(await Promise.all(["1.7", "1.8", "1.9"].map(job))).toMatchObject([
    { state: "running", reason: "being ended: cancelled by admin" },
    { state: "cancelled", attempt: 0 },
    { state: "held", attempt: 0, reason: "held by admin" },
  ]);
  expect(node.orders.filter(({ start }) => start)).toHaveLength(5);
});

test("they are recalled by whatever would have kept them from the slot", async () => {
  const { cluster, admin, node, feed, submit, setQueue, change, decline, recalled, show } = await feeding();
  await cluster.setGroup("g", "a");
  const ann = await cluster.addUser("ann", "@g", ["ann"]);
  const drain = (drained) => admin.ask(verbs.nodeDrain, { nodes: ["a"], drained });
  const token = newId();
  const loaded = (load1) => Object.assign(node, { extras: { load: { load1 } } }).report();
  let rival: string;
  const rivalOf = (user, priority) => async () => (rival = await submit({ demand: { priority } }, user));
  const dropRival = () => change(CANCEL, [rival]);
  await setQueue("wait", { loadsched: "9" });
  // A pass may be put off. The answer for a slot on the drained node shows that there has been one.
  const passed = async (token = newId()) => {
    const ask = { token, demand: { targets: "n1" } };
    await until(async () => (await admin.ask(verbs.slot, ask)).reason.includes("drained"));
    await admin.ask(verbs.slot, { token, release: true });
    await node.report();
  };
  const causes = {
    drain: [() => drain(true), () => drain(false)],
    off: [() => setQueue("wait", { exec: "off" }), () => setQueue("wait", { exec: "on" })],
    nice: [() => setQueue("wait", { nice: "5" }), () => {}],
    load: [() => loaded(9), () => loaded(0)],
    grant: [() => cluster.setGroup("g", "n1"), () => cluster.setGroup("g", "a")],
    priority: [rivalOf(ann, 1), dropRival],
    turn: [rivalOf(admin, 0), dropRival],
    exec: [
      () => admin.ask(verbs.slot, { token, demand: { queue: "wait" } }),
      () => admin.ask(verbs.slot, { token, release: true }),
    ],
  };
  for (const [name, [cause, undo]] of Object.entries(causes)) {
    const { id, running, ahead } = await feed({}, ann);
    expect(recalled(ahead), name).toEqual([]);
    await cause();
    await passed();
    expect(recalled(ahead), name).toEqual(ahead);
    await decline(ahead);
    expect((await show(id)).counts, name).toEqual({ succeeded: 4, running: 1, pending: 95 });
    await change(CANCEL, [id]);
    await undo();
    await node.finish(running.attempt);
  }
  const { id, ahead } = await feed({}, ann);
  await admin.ask(verbs.userRevoke, { name: "ann" });
  for (const attempt of ahead) await node.ordered("kill", attempt);
  await decline(ahead);
  expect((await show(id)).counts).toEqual({ succeeded: 4, running: 1, cancelled: 95 });
});

test("long elements never wait ahead, and the last short ones come back for an idle node", async () => {
  const { admin, n1, node, feed, submit, decline, recalled, job } = await feeding();
  const long = await feed({ array: [{ first: 1, last: 6 }] }, admin, 300);
  await node.finish(long.running.attempt);
  await node.finish((await node.startOf("1.6")).attempt);
  const { id, ahead } = await feed({ array: [{ first: 1, last: 7 }], demand: { priority: 1 } });
  expect([long.batch, ahead.length]).toEqual([undefined, 2]);
  const lesser = await submit();
  await admin.ask(verbs.nodeDrain, { nodes: ["n1"] });
  await node.ordered("recall", ahead[1]);
  expect(recalled(ahead)).toEqual([ahead[1]]);
  await decline([ahead[1]]);
  await n1.startOf(`${id}.7`);
  expect((await job(lesser)).state).toBe("pending");
});

test("they outlast the controller, are lost with their node, and run after all if it shows that they never started", async () => {
  const { node, agentOf, feed, restart, reaches, show, job, decline } = await feeding("--lost-after", "1");
  const { id, running, ahead } = await feed({ array: [{ first: 1, last: 7 }] });
  node.live = [running.attempt];
  await restart();
  for (const attempt of ahead) await node.ordered("recall", attempt);
  await node.bus.close();
  await reaches(id, "lost");
  expect((await show(id)).counts).toEqual({ succeeded: 4, lost: 3 });
  const back = await agentOf(node.profile);
  await until(() => back.orders.some(({ attempt }) => attempt === ahead[1]));
  await back.finish(running.attempt, 0, { successor: ahead[0] });
  await decline([ahead[1]], back);
  await back.finish(ahead[0]);
  expect((await back.startOf("1.7")).start.spec.env).toContain("A=b");
  expect([(await job("1.6")).state, (await job("1.7")).attempt]).toEqual(["succeeded", 1]);
  expect(back.orders.filter(({ start }) => start)).toHaveLength(1);
});
