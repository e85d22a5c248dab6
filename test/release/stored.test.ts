// What the release stored, opened by today's build: the log, the keepers' folders, CTL_HOMEs, a token and a backup.
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type Cluster, runCtl, startCluster, tempFolder, until } from "../support/cluster.ts";
import { daemons } from "../support/daemons.ts";
import { type CommandLine, commandLine, RELEASE, TODAY } from "./builds.ts";
import { fillCluster, LISTINGS } from "./work.ts";

const out = tempFolder();
let cluster: Cluster;
let today: CommandLine;
let before: Awaited<ReturnType<typeof stateOf>>;

async function stateOf({ json }: CommandLine) {
  const state: Record<string, object[]> = {};
  for (const line of LISTINGS) {
    // The reason is a sentence for people, and may be worded anew.
    state[line] = (await json(...line.split(" "))).map(({ reason: _, ...stored }) => stored);
  }
  state.nodes = (await json("node", "ls")).map(({ node, drained, groups }) => ({ node, drained, groups }));
  return state;
}

let audit: object[];
let sessions: object[];

beforeAll(async () => {
  // The log then holds a snapshot, and events after it.
  cluster = await startCluster("n[1-2]", { executable: RELEASE, env: { CTL_SNAPSHOT_EVERY: "15" } });
  const released = commandLine(RELEASE, cluster.home, { cwd: out });
  await fillCluster(released, out);
  sessions = await released.json("session", "ls", "talk");
  before = await stateOf(released);
  await released.text("backup", "saved");
  await until(async () => (await released.json("audit", "--outcome", "running")).length === 0);
  audit = await released.json("audit");
  await released.text("dev", "down");
  today = commandLine(TODAY, cluster.home, { cwd: out });
  await today.text("dev", "up");
}, 300_000);
afterAll(() => cluster?.stop());

test("the log has all nodes, groups, users, tokens, queues and jobs", async () => {
  expect(before["job ls --all"]).toHaveLength(7);
  expect(await stateOf(today)).toMatchObject(before);
  expect((await today.json("node", "ls", "n1"))[0].score).toBe(1234);
});

test("the audit log has all its records", async () => {
  expect((await today.json("audit")).slice(0, audit.length)).toMatchObject(audit);
});

test("the keepers have the output of jobs and sessions", async () => {
  expect(await today.text("job", "logs", "1")).toBe("hello you\n");
  expect(await today.text("job", "logs", "2.3")).toBe("element 3\n");
  expect(await today.json("session", "ls", "talk")).toMatchObject(sessions);
  expect(await today.text("session", "log", "talk")).toContain("got this");
});

test("credentials and the token work, and those that were revoked do not", async () => {
  const run = (user: string) => runCtl(["run", "n1", "--via", "bus", "--", "echo hi"], { home: join(out, user) });
  expect(await run("ann")).toMatchObject({ code: 0, stdout: "n1: hi\n" });
  expect(await run("eve")).toMatchObject({ stdout: "", stderr: expect.stringMatching(/revoked|refused/) });
  const { start, stopAll } = daemons();
  onTestFinished(stopAll);
  const agents = [
    start(["agent"], join(out, "nodes/spare1")),
    start(["agent", "--join", join(out, "token"), "--name", "w1"], join(out, "w1")),
  ];
  const upNodes = async () => (await today.json("node", "ls")).filter(({ state }) => state === "up");
  await until(async () => (await upNodes()).map(({ node }) => node).join() === "n1,spare1,w1").catch(() =>
    expect.fail(agents.map(({ log }) => log).join("")),
  );
  const revoked = await runCtl(["agent"], { home: join(out, "nodes/spare2") });
  expect(revoked.stderr).toMatch(/revoked|refused/);
});

test("jobs that waited run, and numbering goes on", async () => {
  await today.text("job", "release", "4");
  await today.text("job", "wait", "4", "5");
  expect(await today.text("job", "logs", "5")).toBe("afterwards\n");
  expect(await today.text("submit", "n1", "--hold", "--", "true")).toBe("6\n");
});

test("the backup restores whole", async () => {
  // The restored broker takes the old one's port.
  await today.text("dev", "down");
  const home = join(out, "restored");
  const restored = commandLine(TODAY, home, { cwd: out });
  await restored.text("restore", "saved");
  const { start, stopAll } = daemons();
  onTestFinished(stopAll);
  await start(["broker"], home).says("Server is ready");
  await start(["controller"], home).says("leading");
  // Jobs that waited come back held.
  const held = JSON.parse(JSON.stringify(before).replaceAll('"state":"pending"', '"state":"held"'));
  const { "queue ls": _, "job show 5": __, ...same } = held;
  const state = await stateOf(commandLine(TODAY, cluster.home));
  expect(state).toMatchObject(same);
  expect(state["queue ls"]).toMatchObject(before["queue ls"].map(({ name, settings }) => ({ name, settings })));
});
