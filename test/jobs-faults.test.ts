import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, isAlive, jsonLines, startCluster, tempFolder, until } from "./support/cluster.ts";
import { pidsIn } from "./support/site.ts";

let cluster: Cluster;

async function ctl(...args: string[]): Promise<string> {
  const { code, stdout, stderr } = await cluster.ctl(args);
  if (code !== 0) throw new Error(`ctl ${args.join(" ")} exited with ${code}: ${stderr}`);
  return stdout.trim();
}

const linesIn = (file) => (existsSync(file) ? readFileSync(file, "utf8").split("\n").slice(0, -1) : []);
// It also ends when the test's folder is removed.
const awaiting = (file) => `while test ! -e ${file} -a -d ${join(file, "..")}; do sleep 0.1; done`;
const show = async (id) => jsonLines((await cluster.ctl(["job", "show", id, "--json"])).stdout)[0];
const reaches = (id, state) => until(() => show(id).then((job) => job?.state === state && job), 100_000);

async function restart(name: string): Promise<void> {
  await cluster.kill(name);
  await cluster.start(name);
}

beforeAll(async () => {
  cluster = await startCluster("n[1-2]", { env: { CTL_LOST_AFTER: "8", CTL_RESOURCES: "gpu=1" } });
  await ctl("queue", "set", "wait", "maxexec=4", "loadsched=1000", "loadstop=1000");
});
afterAll(() => cluster?.stop());

test("a node reports its score, resources and free space, and starts no keeper before its first job", async () => {
  await until(async () => jsonLines(await ctl("node", "ls", "--json")).every(({ score }) => score > 0));
  expect(jsonLines(await ctl("node", "bench", "n1", "--json"))[0].score).toBeGreaterThan(0);
  expect(existsSync(join(cluster.nodeHome("n1"), "state/keeper.lock"))).toBe(false);
  await ctl("queue", "set", "roomy", "minfree=/:1K");
  const id = await ctl("submit", "n1", "-q", "roomy", "--resource", "gpu=1", "--", "echo $CTL_NODE $CTL_JOB_ID");
  await reaches(id, "succeeded");
  expect(await ctl("job", "logs", id)).toBe(`n1 ${id}`);
});

test("running jobs survive every daemon, keep their true status, and can be cancelled", async () => {
  const [pids, go] = ["pids", "go"].map((name) => join(tempFolder(), name));
  const ending = await ctl("submit", "n1", "--", `echo before; echo $$ >>${pids}; ${awaiting(go)}; echo after; exit 7`);
  await pidsIn(pids, 1);
  const staying = await ctl("submit", "n1", "--", `setsid sleep 300 & echo $! >>${pids}; wait`);
  const [endingPid, stayingPid] = await pidsIn(pids, 2);
  const daemons = ["broker1", "controller1", "n1"];
  for (const name of daemons) await cluster.kill(name);
  writeFileSync(go, "");
  await until(() => !isAlive(endingPid));
  for (const name of daemons) await cluster.start(name);
  expect(await reaches(ending, "failed")).toMatchObject({ exitCode: 7, attempt: 1 });
  expect(await ctl("job", "logs", ending)).toBe("before\nafter");
  await reaches(staying, "running");
  expect(isAlive(stayingPid)).toBe(true);
  await ctl("job", "cancel", staying);
  await reaches(staying, "cancelled");
  await until(() => !isAlive(stayingPid));
  expect(linesIn(pids)).toHaveLength(2);
});

test("a node that stays away loses its jobs; on its return the record is put right", async () => {
  const [pids, go] = ["pids", "go"].map((name) => join(tempFolder(), name));
  const once = await ctl("submit", "n2", "--", `echo $$ >>${pids}; ${awaiting(go)}`);
  await pidsIn(pids, 1);
  const onlyOnN2 = `test $CTL_NODE = n1 || { echo $$ >>${pids}; exec sleep 300; }`;
  const retried = await ctl("submit", "--prefer", "n2", "--retry", "1", "--", onlyOnN2);
  const [, superseded] = await pidsIn(pids, 2);
  await cluster.kill("n2");
  await reaches(once, "lost");
  expect(await reaches(retried, "succeeded")).toMatchObject({ node: "n1", attempt: 2 });
  writeFileSync(go, "");
  await cluster.start("n2");
  expect(await reaches(once, "succeeded")).toMatchObject({ exitCode: 0, attempt: 1 });
  await until(() => !isAlive(superseded));
  expect(await show(retried)).toMatchObject({ state: "succeeded", node: "n1" });
});

test("three queued jobs run once each after the controller is killed", async () => {
  const ran = join(tempFolder(), "ran");
  await ctl("node", "drain", "n[1-2]");
  const ids = [];
  while (ids.length < 3) ids.push(await ctl("submit", "--", `echo $CTL_JOB_ID >>${ran}`));
  await restart("controller1");
  expect(linesIn(ran)).toEqual([]);
  await ctl("node", "resume", "n[1-2]");
  await ctl("job", "wait", ...ids);
  expect(linesIn(ran).sort()).toEqual(ids.sort());
});

test("500 jobs run once each while daemons are killed and restarted", async () => {
  const folder = tempFolder();
  const ran = join(folder, "ran");
  const victims = ["n1", "controller1", "broker1", "n2", "controller1"];
  // Each hundred is held up by gates that open at a kill, so that every kill meets jobs under way.
  const gate = `until test -e ${folder}/$((CTL_ARRAY_INDEX / 100)) -o ! -d ${folder}; do sleep 0.1; done`;
  writeFileSync(join(folder, "0"), "");
  const id = await ctl("submit", "--array", "1-500", "--", `echo $CTL_JOB_ID >>${ran}; ${gate}`);
  for (const [round, name] of victims.entries()) {
    await until(() => linesIn(ran).length >= round * 100 + 40);
    await cluster.kill(name);
    writeFileSync(join(folder, String(round + 1)), "");
    await cluster.start(name);
  }
  await ctl("job", "wait", id);
  expect(linesIn(ran).sort()).toEqual(Array.from({ length: 500 }, (_, index) => `${id}.${index + 1}`).sort());
});

test("short jobs that wait ahead run at most once and within their slots, while every daemon is killed", async () => {
  const ran = join(tempFolder(), "ran");
  const count = 1500;
  await ctl("queue", "set", "pair", "maxexec=2");
  const line = `echo + $CTL_NODE $CTL_JOB_ID $PPID >>${ran}; echo - $CTL_NODE $CTL_JOB_ID >>${ran}`;
  const id = await ctl("submit", "-q", "pair", "--array", `1-${count}`, "--", line);
  const notes = () => linesIn(ran).map((note) => note.split(" "));
  for (const name of ["keeper", "n1", "controller1", "broker1"]) {
    const goal = Math.min(linesIn(ran).length + 300, count);
    await until(() => linesIn(ran).length >= goal);
    if (name !== "keeper") await restart(name);
    else process.kill(Number(notes()[0][3]), "SIGKILL");
  }
  const jobs = jsonLines((await cluster.ctl(["job", "wait", id, "--json"])).stdout);
  const starts = notes().flatMap(([sign, , job]) => (sign === "+" ? [job] : []));
  const lost = new Set(jobs.filter(({ state }) => state === "lost").map((job) => job.id));
  const succeeded = jobs.filter(({ state }) => state === "succeeded").map((job) => job.id);
  // Only those that the keeper was running.
  expect(lost.size).toBeLessThanOrEqual(2);
  expect([succeeded.length + lost.size, new Set(starts).size]).toEqual([count, starts.length]);
  expect(starts.filter((job) => !lost.has(job)).sort()).toEqual(succeeded.sort());
  const running = { n1: 0, n2: 0 };
  for (const [sign, node, job] of notes()) {
    if (!lost.has(job)) running[node] += sign === "+" ? 1 : -1;
    expect(running[node]).toBeLessThanOrEqual(2);
  }
});
