import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type Cluster, isAlive, startCluster, tempFolder, until } from "./support/cluster.ts";
import { jobsOn } from "./support/jobs.ts";
import { pidsIn } from "./support/site.ts";

let cluster: Cluster;
const { ok, rows, show, submit, reach, statusOf } = jobsOn(() => cluster);
const faultsOf = async (node: string) => (await rows("node", "ls", node))[0].faults ?? [];
const faultOf = (node: string, kind: string) => until(async () => (await faultsOf(node)).find((f) => f.kind === kind));
const recovery = (node: string) => until(async () => (await faultsOf(node)).length === 0);
const stateOf = (node: string) => join(cluster.nodeHome(node), "state");

const PIDS = ["/sys/fs/cgroup/pids", "/sys/fs/cgroup"].find((root) => existsSync(join(root, "cgroup.procs")));
const limited = `${PIDS}/ctl-test-${process.pid}`;

beforeAll(async () => {
  cluster = await startCluster("n[1-2]");
  await ok(["queue", "set", "wait", "maxexec=4", "loadsched=1000", "loadstop=1000"]);
});
afterAll(async () => {
  await cluster?.stop();
  if (existsSync(limited)) rmdirSync(limited);
});

test("a stopped keeper is named, its node's new jobs go elsewhere, and nothing hangs", async () => {
  const [pids, ran] = ["pids", "ran"].map((name) => join(tempFolder(), name));
  const running = await submit(["n1"], `printf '%s\\n' $PPID $$ >${pids}; exec sleep 300`);
  const [keeper, sleeper] = await pidsIn(pids, 2);
  process.kill(keeper, "SIGSTOP");
  onTestFinished(() => void process.kill(keeper, "SIGCONT"));
  const cancelled = await submit(["n1", "--timeout", "5s"], `touch ${ran}`);
  await ok(["job", "cancel", cancelled]);
  const array = await submit(["--array", "1-4", "--timeout", "5s"], "true");
  expect((await faultOf("n1", "keeper")).remedy).toContain(`kill -CONT ${keeper}`);
  expect((await cluster.ctl(["doctor"])).stdout).toContain("does not answer");
  expect(await statusOf(array)).toBe(0);
  await reach(cancelled, "cancelled");
  expect((await cluster.ctl(["job", "logs", running])).stderr).toContain("does not answer");
  await ok(["job", "cancel", running]);
  await reach(running, "cancelled");
  expect(isAlive(sleeper)).toBe(false);
  process.kill(keeper, "SIGCONT");
  expect(await statusOf(await submit(["n1"], "true"))).toBe(0);
  expect(existsSync(ran)).toBe(false);
});

test("a journal whose head is zeros takes its node out of service, until the remedy is run", async () => {
  await ok(["keeper", "--stop", "--state-dir", stateOf("n1")]);
  writeFileSync(join(stateOf("n1"), "journal"), Buffer.alloc(8192), { flag: "r+" });
  const id = await submit(["n1"], "true");
  const { remedy } = await faultOf("n1", "journal");
  await until(async () => /out of service.*journal/.test((await show(id)).reason));
  expect(await ok(["run", "n1", "--via", "bus", "--", remedy.split("`")[1]])).toContain("journal.damaged");
  expect(await statusOf(id)).toBe(0);
  await recovery("n1");
  expect(readdirSync(stateOf("n1")).filter((name) => name.startsWith("journal.damaged"))).toHaveLength(1);
});

test("a job that is placed just as the node's store gets a new id still runs", async () => {
  expect(await statusOf(await submit(["n2"], "true"))).toBe(0);
  rmSync(join(stateOf("n2"), "store"));
  expect(await statusOf(await submit(["n2"], "true"))).toBe(0);
});

test("a job that outlives both its keeper and the journal is ended by the next keeper", async () => {
  const pids = join(tempFolder(), "pids");
  const id = await submit(["n2"], `printf '%s\\n' $PPID $$ >${pids}; exec sleep 300`);
  const [keeper, sleeper] = await pidsIn(pids, 2);
  const key = /CTL_HELD=([^\0]+)/.exec(readFileSync(`/proc/${sleeper}/environ`, "latin1"))[1];
  await until(() => readFileSync(join(stateOf("n2"), "running"), { encoding: "utf8", flag: "a+" }).includes(key));
  await cluster.kill("n2");
  process.kill(keeper, "SIGKILL");
  rmSync(join(stateOf("n2"), "journal"));
  await cluster.start("n2");
  await reach(id, "lost");
  await until(() => !isAlive(sleeper));
});

test("the log of a job that succeeded is not passed off as whole once the node has lost its end", async () => {
  const [pids, go, saved] = ["pids", "go", "saved"].map((name) => join(tempFolder(), name));
  const id = await submit(["n2"], `echo $PPID >${pids}; until [ -e ${go} ]; do sleep 0.05; done; echo late`);
  await pidsIn(pids, 1);
  cpSync(stateOf("n2"), saved, { recursive: true, filter: (path) => !path.endsWith(".sock") });
  writeFileSync(go, "");
  expect(await statusOf(id)).toBe(0);
  await cluster.kill("n2");
  await ok(["keeper", "--stop", "--state-dir", stateOf("n2")]);
  rmSync(stateOf("n2"), { recursive: true });
  cpSync(saved, stateOf("n2"), { recursive: true });
  await cluster.start("n2");
  for (const flags of [[], ["-f"]]) {
    const shown = await cluster.ctl(["job", "logs", ...flags, id]);
    expect(shown).toMatchObject({ stdout: "late\n", stderr: expect.stringContaining("may stop short") });
  }
});

test.skipIf(!PIDS || process.getuid?.() !== 0)("a node at its process limit declines jobs, and recovers", async () => {
  await ok(["keeper", "--stop", "--state-dir", stateOf("n1")]);
  mkdirSync(limited);
  writeFileSync(join(limited, "cgroup.procs"), String(cluster.pid("n1")));
  const limitTo = (count: string) => writeFileSync(join(limited, "pids.max"), count);
  onTestFinished(() => limitTo("max"));
  // First no keeper can start, and then a keeper can start no job.
  for (let round = 0; round < 2; round++) {
    limitTo(readFileSync(join(limited, "pids.current"), "utf8"));
    const bound = await submit(["n1"], "true");
    expect(await statusOf(await submit(["--array", "1-100"], "true"))).toBe(0);
    await faultOf("n1", "processes");
    limitTo("max");
    expect(await reach(bound, "succeeded")).toMatchObject({ attempt: 1 });
  }
});
