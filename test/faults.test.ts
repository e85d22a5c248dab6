import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, isAlive, jsonLines, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { inOrder, pidsIn, type Site, siteOf } from "./support/site.ts";

let cluster: Cluster;
let site: Site;

beforeAll(async () => {
  // n3's wall clock is ten minutes ahead of everyone else's.
  const skew = join(tempFolder(), "skew.cjs");
  writeFileSync(
    skew,
    "if (/n3$/.test(process.env.CTL_HOME)) { const { now } = Date; Date.now = () => now() + 600_000; }",
  );
  cluster = await startCluster("n[1-3]", { env: { CTL_AGENT_GRACE: "6", NODE_OPTIONS: `--require ${skew}` } });
  site = siteOf({ transport: "bus", home: cluster.home, flags: [] });
});
afterAll(() => cluster?.stop());

const allUp = () => until(async () => (await site.ctl(["run", "n[1-3]", "--", "true"])).code === 0);
const auditOf = async (text) =>
  jsonLines((await site.ctl(["audit", "--json"])).stdout).find(({ what }) => what?.includes(text));

test("an agent whose clock is minutes off runs commands", async () => {
  expect((await site.ctl(["run", "n3", "--", "echo hi"])).stdout).toBe("n3: hi\n");
});

test("a killed agent is named as unreachable, and one killed in mid-command as lost", async () => {
  const pids = join(tempFolder(), "pids");
  const running = site.json(["run", "n1", "--", `echo before; echo $$ >> ${pids}; exec sleep 300`]);
  const [pid] = await pidsIn(pids, 1);
  await cluster.kill("n1");
  const { code, stderr } = await site.ctl(["run", "n[1-3]", "--", "true"]);
  expect(code).toBe(255);
  expect(stderr).toMatch(/^ctl: n1: unreachable[^\n]*\n$/);
  // Its successor must not be taken for it.
  await cluster.start("n1");
  expect(await running).toMatchObject({ code: 255, rows: [{ status: "lost", exitCode: null }] });
  process.kill(pid);
  expect(await pidsIn(pids, 1)).toEqual([pid]);
});

test("a frozen agent does not start a command after the run has given up", async () => {
  const mark = join(tempFolder(), "late");
  await cluster.kill("n2", "SIGSTOP");
  const gaveUp = await site.json(["run", "n2", "--connect-timeout", "1", "--", "touch", mark]);
  await cluster.kill("n2", "SIGCONT");
  expect(gaveUp).toMatchObject({ code: 255, rows: [{ status: "lost" }] });
  await allUp();
  await until(async () => (await auditOf(mark))?.outcome === "failed");
  expect(existsSync(mark)).toBe(false);
});

test("when ctl is killed the agent closes the pipes, and the audit log gets the outcome", async () => {
  const pids = join(tempFolder(), "pids");
  const child = site.spawn(["run", "n1", "--", `echo $$ >> ${pids}; exec yes`]);
  const [pid] = await pidsIn(pids, 1);
  child.kill("SIGKILL");
  await until(() => !isAlive(pid));
  const record = await until(async () => {
    const found = await auditOf(pids);
    return found?.outcome === "failed" && found;
  });
  expect(JSON.stringify(record)).toContain("SIGPIPE");
});

test("a run goes on while the controller is dead", async () => {
  const pids = join(tempFolder(), "pids");
  const child = site.spawn(["run", "n[1-2]", "--json", "--", `echo $$ >> ${pids}; cat`]);
  const outcome = outcomeOf(child);
  await pidsIn(pids, 2);
  await cluster.kill("controller1");
  child.stdin.end("still here");
  expect(inOrder((await outcome).stdout)).toMatchObject(Array(2).fill({ status: "ok", stdout: "still here" }));
  const refused = await site.json(["run", "n1", "--", "true"]);
  expect(refused).toMatchObject({
    code: 255,
    rows: [{ status: "unreachable", error: expect.stringMatching(/no controller/) }],
  });
  await cluster.start("controller1");
  await until(async () => (await auditOf(pids))?.outcome === "ok");
});

test("input and output cross a restart of the broker once and in order, and the command runs once", async () => {
  await allUp();
  const starts = join(tempFolder(), "starts");
  const child = site.spawn(["run", "n1", "--", `echo started >> ${starts}; cat`]);
  const [expected, actual] = [createHash("sha256"), createHash("sha256")];
  let received = 0;
  child.stdout.on("data", (data) => {
    actual.update(data);
    received += data.length;
  });
  const closed = once(child, "close");
  let restarted: Promise<void> | undefined;
  for (let block = 0; block < 600; block++) {
    const lines = Array.from({ length: 1000 }, (_, line) => `${block}.${line} ${"x".repeat(90)}\n`);
    expected.update(lines.map((line) => `n1: ${line}`).join(""));
    if (!child.stdin.write(lines.join(""))) await once(child.stdin, "drain");
    if (received > 10e6) restarted ??= cluster.kill("broker1").then(() => cluster.start("broker1"));
  }
  child.stdin.end();
  expect(restarted).toBeDefined();
  await restarted;
  expect([await closed, actual.digest("hex")]).toEqual([[0, null], expected.digest("hex")]);
  expect(readFileSync(starts, "utf8")).toBe("started\n");
});
