import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { Health } from "../agent/health.ts";
import { Keeper } from "../agent/keeper/client.ts";
import { readJournal } from "../agent/keeper/journal-format.ts";
import { Store } from "../agent/keeper/store.ts";
import { wire } from "../proto/messages.ts";
import { isAlive, tempFolder, until } from "./support/cluster.ts";
import { cannotMount, Disk, usePrivateMounts } from "./support/disk.ts";
import { gatedNode, log, node } from "./support/job-node.ts";

const { State } = wire.AttemptNews;
afterEach(() => void vi.unstubAllEnvs());

function keeperOf(stateDir: string) {
  const keeper = new Keeper(stateDir, log);
  onTestFinished(() => keeper.close());
  return keeper;
}

function healthOf(stateDir: string) {
  const health = new Health(keeperOf(stateDir));
  health.watch(() => {});
  onTestFinished(() => health.stop());
  return { health, reports: (kinds: string) => until(() => health.faults.map(({ kind }) => kind).join() === kinds) };
}

const printed = (keeper: Keeper, id: string, pattern: RegExp) =>
  until(async () => pattern.exec((await keeper.tail(id, 100)).toString()));

/** Kills it at a moment when no agent can start the next, and does the damage in between. */
function crash(pid: number, damage: () => void): void {
  process.kill(pid, "SIGKILL");
  damage();
}

test("a job and a session whose logs are shorter than their headers say are lost, and readable so far", async () => {
  const { stateDir, start, newsOf } = await node();
  const keeper = keeperOf(stateDir);
  const line = "echo $PPID kept lost; exec sleep 300";
  start("job", line);
  await keeper.start({
    id: "session",
    kind: "session",
    name: "s",
    owner: "ann",
    env: {},
    spec: new wire.Spec({ line }),
  });
  await newsOf("job", State.RUNNING);
  await printed(keeper, "session", /lost/);
  const [, pid] = await printed(keeper, "job", /(\d+) kept/);
  crash(Number(pid), () => {
    for (const name of readdirSync(join(stateDir, "logs"))) {
      const file = join(stateDir, "logs", name);
      truncateSync(file, statSync(file).size - " lost\n".length);
    }
  });
  expect(String((await newsOf("job", State.LOST)).tail)).toBe(`${pid} kept`);
  expect(String(await keeper.tail("session", 100))).toBe(`${pid} kept`);
});

test.skipIf(cannotMount)(
  "a start that a power cut took off the journal is not run again, even without a reboot",
  async () => {
    const folder = tempFolder();
    const disk = new Disk(join(folder, "state"), 32);
    onTestFinished(() => disk.remove());
    // An agent that is gone by then. The second start does not wait for the disk.
    const store = new Store(disk.folder).id();
    const keeper = keeperOf(disk.folder);
    const run = (id: string, line: string) => {
      const spec = new wire.Spec({ line, cwd: folder });
      return keeper.start({ id, kind: "job", name: id, owner: "ann", env: {}, spec, thisBootOnly: true });
    };
    execFileSync("sync", ["-f", disk.folder]);
    await run("first", "true");
    await run("a", "echo $PPID >>ran");
    const ran = () => (existsSync(join(folder, "ran")) ? readFileSync(join(folder, "ran"), "utf8") : "");
    const pid = Number(await until(ran));
    keeper.close();
    process.kill(pid, "SIGSTOP");
    disk.cutPower();
    process.kill(pid, "SIGKILL");
    await until(() => !isAlive(pid));
    disk.powerOn();
    const next = await node(folder);
    next.start("a", "echo again >>ran", { store });
    await until(() => next.heard.some(({ attempts }) => attempts.some(({ attempt }) => attempt === "a")));
    expect(next.store).not.toBe(store);
    expect(ran()).toBe(`${pid}\n`);
  },
);

test.for(["zeroed", "deleted"])("a start whose record was %s is not run again, nor called unstarted", async (how) => {
  const { folder, stateDir, store, heard, start, newsOf } = await node();
  const line = "echo $PPID | tee -a ran";
  start("a", line);
  const pid = Number(String((await newsOf("a", State.ENDED)).tail));
  const journal = join(stateDir, "journal");
  crash(pid, () => (how === "deleted" ? rmSync(journal) : writeFileSync(journal, readFileSync(journal).fill(0, 21))));
  start("a", line);
  await newsOf("a", State.DECLINED);
  expect(heard.find(({ attempts }) => attempts[0]?.state === State.DECLINED)?.store).not.toBe(store);
  expect(readFileSync(join(folder, "ran"), "utf8")).toBe(`${pid}\n`);
  expect(readdirSync(join(stateDir, "logs"))).toEqual([]);
});

test("beside a journal that no keeper accepts, only a start that was never sent before is declined", async () => {
  const { stateDir, heard, attempts, start, newsOf } = await node();
  writeFileSync(join(stateDir, "journal"), Buffer.alloc(8192));
  start("repeated", "true");
  await attempts.settled("repeated");
  start("first", "true", { first: true });
  expect((await newsOf("first", State.DECLINED)).ended.error).toContain("--repair");
  expect(heard.flatMap((news) => news.attempts)).toHaveLength(1);
});

test("a keeper makes its deleted files again, and ends what it holds once its folder has gone", async () => {
  const { stateDir, keeper: pid } = await gatedNode();
  const names = ["journal", "keeper.lock", "keeper.sock", "logs"];
  for (const name of names) rmSync(join(stateDir, name), { recursive: true });
  await until(() => names.every((name) => existsSync(join(stateDir, name))));
  expect((await keeperOf(stateDir).get("a"))?.state).toBe("running");
  rmSync(stateDir, { recursive: true });
  await until(() => !isAlive(pid));
});

test("what lies unread at a stopped keeper, or waits there, is declined and never starts", async () => {
  const { stateDir, order, start, batch, newsOf, keeper: pid, ran, open } = await gatedNode();
  await batch(["waiting"], {}, 1000);
  // The keeper stops between the agent's check and the start.
  const { start: handOver } = Keeper.prototype;
  const spy = vi.spyOn(Keeper.prototype, "start").mockImplementation(function (this: Keeper, request) {
    process.kill(pid, "SIGSTOP");
    return handOver.call(this, request);
  });
  start("unread", "echo unread >>ran");
  await until(() => spy.mock.calls.length > 0);
  spy.mockRestore();
  start("later", "echo later >>ran");
  order("waiting", { recall: true });
  for (const id of ["unread", "later", "waiting"]) await newsOf(id, State.DECLINED);
  await expect(keeperOf(stateDir).tail("a", 1)).rejects.toThrow(`kill -CONT ${pid}`);
  open();
  process.kill(pid, "SIGCONT");
  await newsOf("a", State.ENDED);
  await until(() => readJournal(join(stateDir, "journal")).records.get("unread")?.ended);
  expect(ran()).toBe("");
});

test("a job that is cancelled during a short stop of the keeper never starts", async () => {
  const { order, start, newsOf, keeper: pid, ran } = await gatedNode();
  process.kill(pid, "SIGSTOP");
  start("b", "echo b >>ran");
  await new Promise(setImmediate);
  order("b", { kill: true });
  process.kill(pid, "SIGCONT");
  await newsOf("b", State.DECLINED);
  expect(ran()).toBe("");
});

test("a keeper that is out of descriptors declines jobs, those that wait too, and recovers", async () => {
  const { stateDir, order, start, batch, newsOf, keeper: pid, ran, open } = await gatedNode();
  const { reports } = healthOf(stateDir);
  const limit = (count: number) => execFileSync("prlimit", [`--pid=${pid}`, `--nofile=${count}:`]);
  await batch(["b", "c"]);
  limit(readdirSync(`/proc/${pid}/fd`).length + 1);
  open();
  expect((await newsOf("b", State.DECLINED)).ended).toMatchObject({ how: wire.Ended.How.DECLINED });
  await reports("processes");
  start("d", "echo d >>ran");
  expect((await newsOf("d", State.DECLINED)).ended.error).toContain("too many open files");
  order("c", { recall: true });
  await newsOf("c", State.DECLINED);
  limit(1000);
  await reports("");
  start("e", "echo e >>ran");
  await newsOf("e", State.ENDED);
  expect(ran()).toBe("e\n");
});

test.skipIf(cannotMount)("a read-only or full disk is a fault for as long as it lasts", async () => {
  usePrivateMounts();
  const disk = tempFolder();
  execFileSync("mount", ["-n", "-t", "tmpfs", "-o", "size=1m", "ctl", disk]);
  onTestFinished(() => void execFileSync("umount", ["-n", "--lazy", disk]));
  const { stateDir, start, newsOf } = await node(disk);
  execFileSync("mount", ["-n", "-o", "remount,ro", disk]);
  const { health, reports } = healthOf(stateDir);
  expect(health.faults).toMatchObject([{ kind: "disk", cause: expect.stringContaining("EROFS") }]);
  execFileSync("mount", ["-n", "-o", "remount,rw", disk]);
  expect(() => writeFileSync(join(disk, "filler"), Buffer.alloc(2 << 20))).toThrow("ENOSPC");
  start("a", "true");
  await newsOf("a", State.DECLINED);
  await until(() => health.faults[0]?.cause.endsWith("is full"));
  rmSync(join(disk, "filler"));
  await reports("");
});

test("a step of the clock by years deletes no record, and fires no time limit", async () => {
  const folder = tempFolder();
  const [preload, step] = [join(folder, "clock.cjs"), join(folder, "step")];
  const shift = `(require("node:fs").existsSync(${JSON.stringify(step)}) ? 1e11 : 0)`;
  writeFileSync(preload, `const { now } = Date; Date.now = () => now() + ${shift};`);
  vi.stubEnv("NODE_OPTIONS", `--require ${preload}`);
  const { stateDir, start, newsOf } = await node(folder);
  start("ended", "echo kept");
  start("timed", "", { spec: { line: "sleep 300", timeoutMs: 3600_000 } });
  await newsOf("ended", State.ENDED);
  await newsOf("timed", State.RUNNING);
  writeFileSync(step, "");
  expect((await keeperOf(stateDir).list()).map(({ state }) => state)).toEqual(["ended", "running"]);
});

test("a session's costly output holds up no job, and the keeper still obeys SIGTERM", async () => {
  const { stateDir, start, newsOf, keeper: pid } = await gatedNode();
  const keeper = keeperOf(stateDir);
  const line = String.raw`printf '\033[2000000000Sgo'; read x; yes "$(printf '\033c\033#8x\033[2000000000b')"`;
  const terminal = new wire.Terminal({ term: "xterm", columns: 60_000, rows: 60_000 });
  await keeper.start({
    id: "s",
    kind: "session",
    name: "s",
    owner: "ann",
    env: {},
    spec: new wire.Spec({ line, terminal }),
  });
  await printed(keeper, "s", /go/);
  await keeper.write("s", Buffer.from("\n"));
  await until(async () => ((await keeper.get("s"))?.logEnd ?? 0) > 100_000);
  start("b", "true");
  await newsOf("b", State.ENDED);
  process.kill(pid, "SIGTERM");
  await until(() => !isAlive(pid));
});
