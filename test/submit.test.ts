import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { connect } from "../client/client.ts";
import { readJobLog } from "../client/jobs/logs.ts";
import { type Cluster, isAlive, jsonLines, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { gate, jobsOn, watch } from "./support/jobs.ts";

let cluster: Cluster;
const folder = tempFolder();
const path = (name: string) => join(folder, name);
const open = (name: string) => writeFileSync(path(name), "");
const written = (name: string) => until(() => existsSync(path(name)) && readFileSync(path(name), "utf8"));
const { ok, rows, show, submit, reach, statusOf } = jobsOn(() => cluster);

beforeAll(async () => {
  cluster = await startCluster("n[1-2]");
});
afterAll(async () => {
  await cluster?.stop();
  rmSync(folder, { recursive: true });
});

describe("a job", () => {
  test("gets the caller's variables and folder, and keeps its streams and its status", async () => {
    const line = 'echo "$CTL_NODE $CTL_JOB_ID $MINE $GIVEN $PWD"; echo oops >&2; exit 3';
    const printed = await ok(["submit", "n2", "-e", "GIVEN=b", "--", line], { cwd: folder, env: { MINE: "a" } });
    expect(printed).toMatch(/^\d+\n$/);
    const id = printed.trim();
    const { code, stdout, stderr } = await cluster.ctl(["job", "wait", id, "--json"]);
    expect([code, stderr]).toEqual([3, `ctl: job ${id}: failed on n2: exit code 3\n`]);
    const fields = { id, state: "failed", queue: "wait", node: "n2", attempt: 1, exitCode: 3, signal: null };
    expect(jsonLines(stdout)).toMatchObject([{ ...fields, reason: null, endedAt: expect.any(String) }]);
    const log = await cluster.ctl(["job", "logs", id]);
    expect(log).toMatchObject({ code: 0, stdout: `n2 ${id} a b ${folder}\n`, stderr: "oops\n" });
  });

  test("takes several words as they are, and no variables with --clean-env", async () => {
    const words = ["sh", "-c", 'echo "$0|$MINE"', "a  $b"];
    const id = (await ok(["submit", "--clean-env", "--wait", "--", ...words], { env: { MINE: "a" } })).trim();
    expect(await ok(["job", "logs", id])).toBe("a  $b|\n");
  });

  test.each([
    [["--cpus", "100000"], "cpus=100000"],
    [["--resource", "gpu=1"], "gpu=1"],
    [["absent"], "no enrolled node"],
    [[""], "empty"],
    [["-q", "nosuch"], "no queue"],
    [["--after", "99999"], "99999"],
    [["--array", "5-1"], "not a range"],
    [["--priority", "high"], "priority"],
  ])("is refused with %j", async (flags, reason) => {
    const outcome = await cluster.ctl(["submit", ...flags, "--", "true"]);
    expect(outcome).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining(reason) });
  });

  test("of an array runs once per index, and can write to a file of its own", async () => {
    const flags = ["--array", "1-5:2,8", "--output", "part-%a", "--cwd", folder];
    const id = await submit(flags, "echo $CTL_JOB_ID; [ $CTL_ARRAY_INDEX != 3 ]");
    expect(await statusOf(id)).toBe(1);
    const states = (await rows("job", "ls", id)).map((job) => `${job.id} ${job.state}`);
    expect(states).toEqual([`${id}.1 succeeded`, `${id}.3 failed`, `${id}.5 succeeded`, `${id}.8 succeeded`]);
    expect(await written("part-8")).toBe(`${id}.8\n`);
    expect(await ok(["job", "logs", `${id}.5`, "-f"])).toBe(`${id}.5\n`);
    expect((await cluster.ctl(["job", "logs", id])).stderr).toContain(`such as ${id}.1`);
  });

  test("waits for its dependencies, and is cancelled if one fails", async () => {
    const first = await submit(["--hold"], "true");
    const second = await submit(["--after", first], "false");
    const third = await submit(["--after", `${first},${second}`], `touch ${path("third")}`);
    expect(await show(second)).toMatchObject({ state: "pending", reason: expect.stringContaining(`job ${first}`) });
    await ok(["job", "release", first]);
    expect(await statusOf(third)).toBe(255);
    expect(await show(third)).toMatchObject({
      state: "cancelled",
      reason: expect.stringContaining(`${second} failed`),
    });
    expect(existsSync(path("third"))).toBe(false);
  });

  test("ends at its time limit, and is tried as often as --retry says", async () => {
    const id = await submit(["--timeout", "200ms", "--retry", "1"], "sleep 600");
    expect(await statusOf(id)).toBe(124);
    expect(await show(id)).toMatchObject({ state: "timeout", attempt: 2 });
  });

  test("takes a signal, and cannot be held once it runs", async () => {
    const id = await submit([], `trap 'exit 7' USR1; echo yes > ${path("trapped")}; ${gate(path("never"))}`);
    await written("trapped");
    expect((await cluster.ctl(["job", "hold", id])).code).toBe(1);
    await ok(["job", "signal", id, "usr1"]);
    expect(await statusOf(id)).toBe(7);
  });

  test("is cancelled with all that it started", async () => {
    const id = await submit([], `setsid sleep 600 & a=$!; sleep 600 & echo $$ $a $! > ${path("pids")}; wait`);
    const pids = (await written("pids")).trim().split(" ").map(Number);
    expect(pids.filter(isAlive)).toHaveLength(3);
    await ok(["job", "cancel", id]);
    await reach(id, "cancelled");
    await until(() => !pids.some(isAlive));
  });
});

describe("another user", () => {
  test("is kept to their grant, and from the command, variables and output of others", async () => {
    const home = path("ann");
    await ok(["user", "add", "ann", "--allow", "n2", "--as", "*", "--out", home]);
    const secret = await submit(["--hold", "-e", "KEY=hunter2"], "echo hunter2");
    expect((await show(secret)).env).toContain("KEY=hunter2");
    for (const verb of ["show", "ls"]) {
      expect(await ok(["job", verb, secret, "--json"], { home })).not.toContain("hunter2");
    }
    expect(await ok(["audit", "--json"])).not.toContain("KEY=hunter2");
    for (const args of [
      ["job", "logs", secret],
      ["job", "cancel", secret],
      ["queue", "rm", "now"],
      ["node", "drain", "n2"],
    ]) {
      expect((await cluster.ctl(args, { home })).code, args.join(" ")).toBe(255);
    }
    expect((await cluster.ctl(["submit", "n1", "--", "true"], { home })).code).not.toBe(0);
    const own = jsonLines(await ok(["submit", "--array", "1-3", "--wait", "--json", "--", "true"], { home }));
    expect(own.map(({ node, user }) => `${user} ${node}`)).toEqual(Array(3).fill("ann n2"));
    await ok(["job", "cancel", secret]);
    expect((await show(secret)).env).toEqual([]);
  });
});

describe("job logs", () => {
  test("-f waits for the start, and follows through a retry", async () => {
    const line = `echo try $CTL_JOB_ATTEMPT; ${gate(path("retry"))}; [ $CTL_JOB_ATTEMPT = 2 ]`;
    const id = await submit(["--hold", "--retry", "3"], line);
    const follower = cluster.spawn(["job", "logs", id, "-f"]);
    const [seen, outcome] = [watch(follower), outcomeOf(follower)];
    await until(() => seen.stderr.includes("has not started"));
    await ok(["job", "release", id]);
    await until(() => seen.stdout);
    open("retry");
    expect(await outcome).toMatchObject({
      code: 0,
      stdout: "try 1\ntry 2\n",
      stderr: expect.stringContaining("attempt 2"),
    });
  });

  test("tells of output that is no longer kept, apart from a job's own words to that effect", async () => {
    const words = "echo ctl: job $CTL_JOB_ID wrote 5 more bytes, no longer kept >&2";
    const id = await submit(["--wait"], `head -c ${(16 << 20) + 100} /dev/zero >&2; ${words}`);
    const own = `ctl: job ${id} wrote 5 more bytes, no longer kept\n`;
    const client = await connect({ home: cluster.home });
    const gaps = [];
    const chunks = [];
    for await (const event of readJobLog(client, id))
      event.type === "gap" ? gaps.push(event.bytes) : chunks.push(event.data);
    await client.close();
    const kept = Buffer.concat(chunks);
    expect([gaps, kept.length, String(kept.subarray(-own.length))]).toEqual([[100 + own.length], 16 << 20, own]);
  });

  test("fails on an unknown id", async () => {
    const outcome = await cluster.ctl(["job", "logs", "99999", "-f"]);
    expect(outcome).toMatchObject({ code: 2, stderr: expect.stringContaining("99999") });
  });

  test("-f goes on at the exact byte after a restart of the agent, and a node that is down leaves the tail", async () => {
    const id = await submit(["n1"], `echo one; echo err >&2; echo two; ${gate(path("restarted"))}; echo three`);
    const follower = cluster.spawn(["job", "logs", id, "-f"]);
    const [seen, outcome] = [watch(follower), outcomeOf(follower)];
    await until(() => seen.stdout.includes("two"));
    await cluster.kill("n1", "SIGTERM");
    await cluster.start("n1");
    open("restarted");
    expect(await outcome).toMatchObject({ code: 0, stdout: "one\ntwo\nthree\n" });
    expect(seen.stderr.match(/^err$/gm)).toHaveLength(1);
    await cluster.kill("n1", "SIGTERM");
    const tail = await cluster.ctl(["job", "logs", id]);
    await cluster.start("n1");
    expect(tail).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("three"),
      stderr: expect.stringContaining("kept tail"),
    });
  });
});

test("submit --wait outlasts a restart of the controller, and makes one job", async () => {
  await cluster.kill("controller1", "SIGTERM");
  const submitter = cluster.spawn(["submit", "--wait", "--name", "patient", "--", "exit 9"]);
  const [seen, outcome] = [watch(submitter), outcomeOf(submitter)];
  await until(() => seen.stderr.includes("trying again"));
  await cluster.start("controller1");
  expect((await outcome).code).toBe(9);
  expect((await rows("job", "ls", "--all")).filter(({ name }) => name === "patient")).toHaveLength(1);
});
