// A released cluster is upgraded one daemon at a time, under a job and a session that run throughout.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, isAlive, startCluster, tempFolder, until } from "../support/cluster.ts";
import { type CommandLine, commandLine, RELEASE, TODAY } from "./builds.ts";

const folder = tempFolder();
const NODES = ["n1", "n2"];
let cluster: Cluster;
let released: CommandLine;
let today: CommandLine;
let keeper: number;
/** The names of the jobs that `works` has submitted. */
const submitted: string[] = [];

const leader = async () => (await today.json("dev", "status")).find((daemon) => daemon.leader)?.name;
const allUp = () => until(async () => (await today.json("node", "ls", "n[1-2]")).every(({ state }) => state === "up"));

async function restart(daemon: string, build: CommandLine): Promise<void> {
  await cluster.kill(daemon, "SIGTERM");
  // The other controller is to take over, however quickly this one is back.
  if (daemon.startsWith("controller")) await until(leader);
  await build.text("dev", "start", daemon);
}

/** Has both clients run, copy, queue and type, on both nodes. */
async function works(): Promise<void> {
  await allUp();
  for (const [client, other] of [
    [released, today],
    [today, released],
  ] as const) {
    const name = `step${submitted.length}`;
    submitted.push(name);
    const ran = await client.json("run", "n[1-2]", "--via", "bus", "--", "cat");
    expect(ran).toMatchObject(NODES.map(() => ({ status: "ok", stdout: "input\n" })));

    writeFileSync(join(folder, name), name);
    await client.text("push", "n1", "--via", "bus", name, "--dest", join(folder, "pushed"));
    expect(readFileSync(join(folder, "pushed"), "utf8")).toBe(name);

    for (const node of NODES) {
      const line = `echo ${name} >>${node}.ran; echo $CTL_NODE`;
      const job = (await client.text("submit", node, "-q", "now", "--name", name, "--", line)).trim();
      await other.text("job", "wait", job);
      expect(await other.text("job", "logs", job)).toBe(`${node}\n`);
    }

    await client.text("session", "send", "talk", "--", name);
    await until(async () => (await other.text("session", "log", "talk")).includes(`got ${name}`));
  }
  expect(await today.json("job", "ls")).toMatchObject([{ id: "1", state: "running", attempt: 1 }]);
}

beforeAll(async () => {
  const env = { CTL_SNAPSHOT_EVERY: "10" };
  cluster = await startCluster("n[1-2]", { executable: RELEASE, controllers: 2, env });
  const options = { cwd: folder, input: "input\n", env };
  released = commandLine(RELEASE, cluster.home, options);
  today = commandLine(TODAY, cluster.home, options);
  await released.text(
    "submit",
    "n1",
    "-q",
    "now",
    "--",
    "echo $PPID; until [ -e finish ]; do sleep 0.2; done; echo end",
  );
  await released.text(
    "session",
    "start",
    "n1",
    "--via",
    "bus",
    "--name",
    "talk",
    "--",
    "while read line; do echo got $line; done",
  );
  await until(async () => (await released.json("job", "ls"))[0].state === "running");
  keeper = await until(async () => Number(await released.text("job", "logs", "1")));
});
afterAll(() => cluster?.stop());

test("a new client works with released daemons", works);

test("a new controller leads released agents, before a released standby", async () => {
  await restart("controller2", today);
  await restart("controller1", released);
  await until(async () => (await leader()) === "controller2");
  await works();
});

test("a new agent takes over from a released one, and keeps its keeper", async () => {
  await restart("n1", today);
  await works();
  expect(readFileSync(`/proc/${keeper}/cmdline`, "utf8")).toContain(`${RELEASE}\0keeper`);
});

test("the released standby takes over all that the new leader stored", async () => {
  const out = (name: string) => ["--out", join(folder, name)];
  await today.text("group", "set", "pair", "n[1-2]");
  for (const name of ["ann", "eve"])
    await today.text("user", "add", name, "--allow", "@pair", "--as", "*", ...out(name));
  await today.text("user", "revoke", "eve");
  await today.text("node", "add", "spare[1-2]", ...out("nodes"));
  await today.text("node", "revoke", "spare2");
  await today.text("token", "create", "w[1-9]", ...out("token"));
  await today.text("submit", "n2", "-q", "now", "--array", "1-20", "--wait", "--", "true");
  const state = async () => ({
    nodes: (await released.json("node", "ls")).map(({ node }) => node),
    rest: await Promise.all(
      ["group ls", "user ls", "token ls", "job ls --all"].map((line) => released.json(...line.split(" "))),
    ),
  });
  const before = await state();
  await restart("controller2", today);
  await until(async () => (await leader()) === "controller1");
  expect(await state()).toEqual(before);
  await works();
  expect((await cluster.ctl(["node", "ls"], { home: join(folder, "ann") })).code).toBe(0);
  expect((await cluster.ctl(["node", "ls"], { home: join(folder, "eve") })).stderr).toMatch(/revoked|refused/);
});

test("with every daemon new, the job ends well, and each job has run once", async () => {
  for (const daemon of ["controller1", "broker1", "n2"]) await restart(daemon, today);
  await until(leader);
  await works();
  expect(isAlive(keeper)).toBe(true);
  writeFileSync(join(folder, "finish"), "");
  expect(await today.json("job", "wait", "1")).toMatchObject([{ state: "succeeded", attempt: 1 }]);
  expect(await today.text("job", "logs", "1")).toBe(`${keeper}\nend\n`);
  for (const node of NODES) expect(readFileSync(join(folder, `${node}.ran`), "utf8")).toBe(`${submitted.join("\n")}\n`);
});
