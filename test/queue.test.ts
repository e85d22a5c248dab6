import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { type Cluster, jsonLines, outcomeOf, startCluster, tempFolder, until } from "./support/cluster.ts";
import { gate, jobsOn, watch } from "./support/jobs.ts";

let cluster: Cluster;
const folder = tempFolder();
const path = (name: string) => join(folder, name);
const { ok, rows, show, submit, reach, statusOf } = jobsOn(() => cluster);
const set = (...args: string[]) => ok(["queue", "set", ...args]);
const queue = async (name: string) => (await rows("queue", "ls")).find((row) => row.name === name);
const reasonHas = (id: string, text: string) => until(async () => (await show(id)).reason?.includes(text));

/** A window of an hour, in UTC, that begins this many hours from now. */
function windowIn(hours: number) {
  const clock = (offset: number) => new Date(Date.now() + offset * 3600_000).toISOString().slice(11, 16);
  return `${clock(hours)}-${clock(hours + 1)}`;
}

beforeAll(async () => {
  cluster = await startCluster("n[1-4]");
});
afterAll(async () => {
  await cluster?.stop();
  rmSync(folder, { recursive: true });
});

describe("settings", () => {
  test("are set, removed by an empty value, and unchanged by a request with a bad one", async () => {
    expect((await rows("queue", "ls")).map(({ name }) => name)).toEqual(["now", "wait"]);
    await set("extra", "maxexec=3", "nice=5");
    await set("extra", "--host", "n[1-2]", "maxexec=1");
    await set("extra", "nice=");
    const refused = await cluster.ctl(["queue", "set", "extra", "maxexec=9", "colour=red"]);
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining("colour") });
    const { settings, hosts } = await queue("extra");
    expect([settings, hosts]).toEqual([{ maxexec: "3" }, [{ nodes: "n[1-2]", key: "maxexec", value: "1" }]]);
    await ok(["queue", "rm", "extra"]);
    expect(await queue("extra")).toBeUndefined();
  });

  test("come from a profile saved on Windows, and a bad line is named", async () => {
    writeFileSync(path("profile"), "\ufeff# night\r\nMaxExec 2\r\n\r\nhost n1 pfactor 3\r\n", "utf16le");
    await ok(["queue", "import", "old", path("profile")]);
    const refused = await cluster.ctl(["queue", "import", "old", "-"], { input: "maxexec 7\nnice loud\n" });
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining(":2: nice") });
    expect((await cluster.ctl(["queue", "import", "old", "-"])).stderr).toContain("is empty");
    expect(await queue("old")).toMatchObject({ settings: { maxexec: "2" }, hosts: [{ nodes: "n1", value: "3" }] });
  });

  test("nice and rlimits hold for jobs and for exec", async () => {
    await set("tight", "nice=19", "rlimitcpu=77");
    const line = "nice; ulimit -Ht";
    expect(await ok(["job", "logs", "-f", await submit(["-q", "tight"], line)])).toBe("19\n77\n");
    expect(await ok(["exec", "n1", "-q", "tight", "--", line])).toBe("19\n77\n");
  });

  test("timesched keeps a job from starting, and timestop suspends it", async () => {
    await set("night", "timezone=UTC", `timesched=${windowIn(6)}`);
    const id = await submit(["-q", "night"], gate(path("dawn")));
    await reasonHas(id, "outside timesched");
    await ok(["job", "hold", id]);
    // The rest of the day, which nearly always crosses midnight.
    await set("night", `timesched=${windowIn(6).slice(6)}-${windowIn(6).slice(0, 5)}`);
    expect((await show(id)).state).toBe("held");
    await ok(["job", "release", id]);
    await reach(id, "running");
    await set("night", `timestop=${windowIn(6)}`);
    expect((await reach(id, "suspended")).reason).toContain("timestop");
    writeFileSync(path("dawn"), "");
    expect((await show(id)).state).toBe("suspended");
    await set("night", "timestop=");
    expect(await statusOf(id)).toBe(0);
  });
});

describe("placement", () => {
  test("a burst of 40 spreads over 4 equal nodes", async () => {
    await set("burst", "pfactor=1");
    const id = await submit(["-q", "burst", "--array", "1-40"], "exec sleep 600");
    await until(async () => (await queue("burst")).running === 40);
    const jobs = await rows("job", "ls", id);
    await ok(["job", "cancel", id]);
    await statusOf(id);
    // The nodes share this machine's load average, and each samples it at its own time.
    for (const name of ["n1", "n2", "n3", "n4"]) {
      expect(Math.abs(jobs.filter(({ node }) => node === name).length - 10)).toBeLessThanOrEqual(3);
    }
  });

  test("a drained node takes no job until it is resumed", async () => {
    await ok(["node", "drain", "n3"]);
    expect(await rows("node", "ls", "n3")).toMatchObject([{ state: "drained" }]);
    const id = await submit(["n3"], "true");
    await reasonHas(id, "drained");
    await ok(["node", "resume", "n3"]);
    expect(await statusOf(id)).toBe(0);
  });

  test("bench stores scores, anything but a number is that node's error, and fastest goes by them", async () => {
    const builtIn = await rows("node", "bench");
    expect(builtIn.map(({ score }) => score > 0)).toEqual([true, true, true, true]);
    const line = "case $CTL_NODE in n1) echo 1.5;; n2) echo ' 30';; n3) echo 9 MB/s;; n4) echo 99; exit 4;; esac";
    const { code, stdout, stderr } = await cluster.ctl(["node", "bench", "--json", "--command", line]);
    expect([code, jsonLines(stdout).map(({ score }) => score)]).toEqual([4, [1.5, 30, null, null]]);
    expect(stderr).toMatch(/n3: .*one number.*9 MB\/s/);
    const stored = (await rows("node", "ls")).map(({ score }) => score);
    expect(stored).toEqual([1.5, 30, builtIn[2].score, builtIn[3].score]);
    await set("fast", "policy=fastest", "nodes=n[1-2]");
    expect(await ok(["exec", "n[1-4]", "-q", "fast", "--", "echo $CTL_NODE"])).toBe("n2\n");
    const id = await submit(["-q", "fast", "--prefer", "n1", "--wait"], "true");
    expect((await show(id)).node).toBe("n1");
  });
});

test("exec holds a slot while it runs, says that it waits for one, and gives up its turn on a signal", async () => {
  await set("single", "maxexec=1");
  const start = (line: string) => {
    const child = cluster.spawn(["exec", "n1", "-q", "single", "--", line]);
    return { child, seen: watch(child), outcome: outcomeOf(child) };
  };
  const holder = start("echo in; cat");
  await until(() => holder.seen.stdout);
  const [quitter, waiter] = [start("echo never"), start("echo next")];
  await until(() => [quitter, waiter].every(({ seen }) => /waiting for a slot.*maxexec/.test(seen.stderr)));
  quitter.child.kill("SIGINT");
  expect(await quitter.outcome).toMatchObject({ signal: "SIGINT", stdout: "" });
  expect(waiter.seen.stdout).toBe("");
  holder.child.stdin.end();
  expect(await waiter.outcome).toMatchObject({ code: 0, stdout: "next\n" });
  await until(async () => (await queue("single")).running === 0);
});
