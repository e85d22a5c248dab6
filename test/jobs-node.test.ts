import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Keeper } from "../agent/keeper/client.ts";
import { wire } from "../proto/messages.ts";
import { isAlive, until } from "./support/cluster.ts";
import { gatedNode, log, node } from "./support/job-node.ts";

const { State } = wire.AttemptNews;

test("a repeated start runs once, and its end is told until it is acknowledged", async () => {
  const { folder, stateDir, controller, start, newsOf } = await node();
  expect(existsSync(join(stateDir, "keeper.lock"))).toBe(false);
  controller.up = false;
  for (let copy = 0; copy < 3; copy++) start("a", "echo $CTL_NODE | tee -a ran; exit 3");
  await until(() => controller.refused > 0);
  controller.up = true;
  const { ended, tail } = await newsOf("a", State.ENDED);
  expect([ended.exitCode, String(tail), readFileSync(join(folder, "ran"), "utf8")]).toEqual([3, "n1\n", "n1\n"]);
});

test("a start that is late, meant for another store or already declined never runs", async () => {
  const { stateDir, order, start, newsOf } = await node();
  start("late", "true", { deadline: 0 });
  start("late", "true");
  start("other", "true", { store: "another" });
  order("killed", { kill: true });
  start("killed", "true");
  for (const id of ["late", "other", "killed"]) await newsOf(id, State.DECLINED);
  start("good", "true");
  await newsOf("good", State.ENDED);
  expect((await new Keeper(stateDir, log).list()).map(({ id }) => id)).toEqual(["good"]);
});

test("the next agent lists a running job, and suspends, resumes and ends its whole tree", async () => {
  const first = await node();
  first.start("a", "setsid sleep 300 & echo $! >new; mv new pid; wait");
  await until(() => existsSync(join(first.folder, "pid")));
  const pid = Number(readFileSync(join(first.folder, "pid"), "utf8"));
  const isStopped = () => /State:\s+T/.test(readFileSync(`/proc/${pid}/status`, "utf8"));
  const { heard, order, newsOf } = await node(first.folder);
  expect(heard[0]).toMatchObject({ full: true, store: first.store, attempts: [{ attempt: "a" }] });
  order("a", { suspend: true });
  await newsOf("a", State.SUSPENDED);
  await until(isStopped);
  order("a", { resume: true });
  await until(() => !isStopped());
  order("a", { kill: true });
  await newsOf("a", State.ENDED);
  expect(isAlive(pid)).toBe(false);
});

test("a lost state folder changes the store, and bars the starts meant for the old one", async () => {
  const { stateDir, store, heard, start, newsOf } = await node();
  rmSync(stateDir, { recursive: true });
  start("a", "true");
  await newsOf("a", State.DECLINED);
  expect(heard[1].full).toBe(true);
  expect(heard[1].store).not.toBe(store);
});

test("the tail comes from the output file, and one that cannot be opened fails the job", async () => {
  const { start, newsOf } = await node();
  start("a", "echo out; echo err >&2", { output: "it's.log" });
  start("b", "", { spec: { argv: ["true"] }, output: "/nonexistent/log" });
  expect(String((await newsOf("a", State.ENDED)).tail)).toBe("out\nerr\n");
  const { ended, tail } = await newsOf("b", State.ENDED);
  expect([ended.exitCode, String(tail)]).toEqual([126, expect.stringContaining("/nonexistent/log")]);
});

test("a job whose keeper died has been ended by the time it is told lost", async () => {
  const { folder, start, newsOf } = await node();
  start("a", "echo $PPID $$ >new; mv new pids; exec sleep 300");
  await until(() => existsSync(join(folder, "pids")));
  const [keeper, job] = readFileSync(join(folder, "pids"), "utf8").split(" ").map(Number);
  await newsOf("a", State.RUNNING);
  process.kill(keeper, "SIGKILL");
  await newsOf("a", State.LOST);
  expect(isAlive(job)).toBe(false);
});

test("a keeper that is stopping declines a start, and does not fail the job", async () => {
  const { folder, start, newsOf } = await node();
  // It holds the keeper up by stopping it, so that the start below surely meets it while it stops.
  start(
    "a",
    "echo $PPID >keeper; trap '' HUP; trap 'kill -STOP $PPID; : >stopping' TERM; kill $PPID; while :; do sleep 0.1; done",
  );
  await until(() => existsSync(join(folder, "stopping")));
  start("b", "true");
  process.kill(Number(readFileSync(join(folder, "keeper"), "utf8")), "SIGCONT");
  expect((await newsOf("b", State.DECLINED)).ended.error).toContain("shutting down");
});

test("jobs that wait ahead take over one slot in turn, but for those recalled, late or of another line", async () => {
  const { order, batch, newsOf, open, ran } = await gatedNode();
  await batch(["late"], { deadline: 0 });
  await batch(["other"], { line: "M" });
  await batch(["expired"], {}, 1);
  await batch(["b", "recalled", "c"]);
  order("recalled", { recall: true });
  for (const id of ["late", "expired", "recalled"]) await newsOf(id, State.DECLINED);
  await batch(["recalled"]);
  open();
  const ends = await Promise.all(["a", "b", "c"].map((id) => newsOf(id, State.ENDED)));
  expect(ends.map(({ successor, tail }) => `${successor} ${tail}`)).toEqual(["b ", "c b\n", " c\n"]);
  expect(ran()).toBe("b\nc\n");
});

test("a job that is killed hands its slot to none", async () => {
  const { order, batch, newsOf, ran } = await gatedNode();
  await batch(["b"]);
  order("a", { kill: true });
  expect((await newsOf("a", State.ENDED)).successor).toBe("");
  order("b", { recall: true });
  await newsOf("b", State.DECLINED);
  expect(ran()).toBe("");
});

test("an agent that stops first gives back those that wait", async () => {
  const { attempts, heard, batch, newsOf } = await gatedNode();
  await batch(["b"]);
  await attempts.stop();
  expect(heard.flatMap((news) => news.attempts)).toContainEqual(
    expect.objectContaining({ attempt: "b", state: State.DECLINED }),
  );
  await batch(["c"]);
  await newsOf("c", State.DECLINED);
});

test("the next keeper proves that those which waited in a dead one never started", async () => {
  const { order, batch, newsOf, keeper, ran } = await gatedNode();
  await batch(["b"]);
  process.kill(keeper, "SIGKILL");
  await newsOf("a", State.LOST);
  order("b", { recall: true });
  await newsOf("b", State.DECLINED);
  expect(ran()).toBe("");
});
