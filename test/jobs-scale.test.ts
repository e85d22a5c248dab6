// Large arrays, deep queues and steps of the clock, on a real controller whose node is played by the test.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { freePort } from "../deploy/dev/port.ts";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { runCtl } from "./support/ctl.ts";
import { tempFolder } from "./support/folder.ts";
import { site } from "./support/job-site.ts";
import { scrape } from "./support/scrape.ts";
import { until } from "./support/until.ts";

const { CANCEL, HOLD, RELEASE } = wire.JobChange.Action;
const YEAR_MS = 365 * 24 * 3600_000;
const times = <Value>(count: number, make: (at: number) => Value) => Array.from({ length: count }, (_, at) => make(at));

test("200 cancelled arrays of 100,000 take little memory, and list as ranges", async () => {
  const { cluster, admin, submit, change } = await site();
  const resident = () =>
    Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${cluster.controller.child.pid}/status`, "utf8"))?.[1]) / 1024;
  const before = resident();
  for (let done = 0; done < 200; done++) {
    const id = await submit({ array: [{ first: 1, last: 100_000 }], hold: true });
    if (done === 0) await change(CANCEL, ["1.1", "1.500"]);
    expect((await change(CANCEL, [id])).changed).toBe(done === 0 ? 99_998 : 100_000);
  }
  expect(resident() - before).toBeLessThan(80);
  const { stdout } = await runCtl(["job", "ls", "--all"], { home: cluster.home });
  const ids = stdout
    .trim()
    .split("\n")
    .map((line) => line.split(" ")[0]);
  expect([ids.length, ...ids.slice(1, 5)]).toEqual([203, "1.1", "1.[2-499,501-100000]", "1.500", "2.[1-100000]"]);
  const page = await admin.ask(verbs.jobList, { all: true, cursor: "7.99999", limit: 3 });
  expect([page.jobs.map(({ id }) => id), page.next]).toEqual([["7.99999", "7.100000", "8.1"], "8.2"]);

  const id = await submit({ array: [{ first: 1, last: 12_000 }], hold: true });
  const awaiting = await submit({ after: [`${id}.12000`] });
  const doomed = await submit({ array: [{ first: 1, last: 5000 }], after: [awaiting] });
  await change(
    HOLD,
    times(5000, (at) => `${doomed}.${at + 1}`),
  );
  expect(
    (
      await change(
        CANCEL,
        times(11_999, (at) => `${id}.${at + 1}`),
      )
    ).changed,
  ).toBe(11_999);
  const lines = (await runCtl(["job", "ls", id], { home: cluster.home })).stdout.trim().split("\n");
  expect([lines.length, lines.filter((line) => line.startsWith("ID")).length]).toEqual([12_001, 1]);
  expect(lines[10_001]?.indexOf("cancelled")).toBe(lines[12_000]?.indexOf("held"));
  await change(CANCEL, [id]);
  const { counts } = await admin.ask(verbs.jobWait, { ids: [awaiting, doomed], patienceMs: 30_000 });
  expect(counts).toEqual({ cancelled: 5001 });
});

test("jobs that all differ start in order, each with its reason meanwhile", async () => {
  const { n1, submit, job, change } = await site();
  const ids = [];
  for (let at = 0; at < 40; at++) ids.push(await submit({ demand: { needs: { memory: 6e8 + at } } }));
  expect([(await job("2")).reason, (await job("40")).reason]).toEqual(times(2, () => "1 node is short of free memory"));
  const small = await submit({ demand: { needs: { memory: 1 } } });
  expect((await job(small)).reason).toBe("1 node is kept for a larger job");
  await change(HOLD, ["2"]);
  await n1.finish((await n1.startOf("1")).attempt);
  await change(RELEASE, ["2"]);
  for (const id of ["3", "2", ...ids.slice(3)]) await n1.finish((await n1.startOf(id)).attempt);
  await n1.startOf(small);
});

test("what has no effect, or matches nothing, is named; and only a queue that is stuck counts as stalled", async () => {
  const port = await freePort();
  const { cluster, admin, n1, submit } = await site("--metrics", `${port}`);
  const told = async (...args: string[]) => {
    const { code, stderr } = await runCtl(args, { home: cluster.home });
    return [code, ...stderr.split("\n").filter(Boolean)];
  };
  const naming = (...parts: string[]) => [0, ...parts.map((part) => expect.stringContaining(part))];
  expect(
    await told("queue", "set", "q", "rlimitrss=50M", "timezone=UTC", "nice=", "nodes=n[1-3]", "maxexec=2"),
  ).toEqual(
    naming(
      "rlimitrss=50M has no effect: Linux ignores",
      "timezone=UTC has no effect",
      "nice was not set",
      "names n2 and 1 more",
    ),
  );
  expect(await told("queue", "set", "q", "--host", "m1", "timesched=Mon", "timestop=Tue")).toEqual(
    naming("m1 matches no enrolled node", "no minute in common", "no minute in common"),
  );
  expect(await told("job", "ls", "--user", "bbo", "--nodes", "n01")).toEqual(naming("no user bbo", "n01 matches no"));
  expect(await told("job", "ls", "--user", admin.name, "--nodes", "N1")).toEqual([0]);
  expect((await admin.ask(verbs.queueList, {})).queues[1].settings[0]).toMatchObject({ key: "rlimitrss" });

  const later = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"][(new Date().getUTCDay() + 3) % 7];
  expect(await told("queue", "set", "q", `timesched=${later}`)).toEqual([0]);
  await submit({ demand: { queue: "q" } });
  await submit({ after: [await submit({ hold: true })] });
  const stalled = async () => {
    const page = await scrape(`http://127.0.0.1:${port}/metrics`);
    return ["q", "wait"].map((queue) => page[`ctl_controller_queue_stalled{queue="${queue}"}`]);
  };
  expect(await stalled()).toEqual([0, 0]);
  await admin.ask(verbs.nodeDrain, { nodes: ["n1"], drained: true });
  await submit();
  expect(await stalled()).toEqual([0, 1]);

  // As from an agent whose news overtakes its first report to a new leader.
  await expect(n1.ask(verbs.jobNews, { instance: "another", store: "first" })).rejects.toThrow("no report");
  expect((await scrape(`http://127.0.0.1:${port}/metrics`))['ctl_controller_refusals_total{kind="failed"}']).toBe(0);
});

test("steps of the controller's clock lose no job and no history, also across a restart", async () => {
  const folder = tempFolder();
  const [offset, preload] = [join(folder, "offset"), join(folder, "clock.cjs")];
  const read = `Number(require("node:fs").readFileSync(${JSON.stringify(offset)}, "utf8"))`;
  writeFileSync(offset, "0");
  writeFileSync(
    preload,
    `const real = Date.now; if (process.argv[2] === "controller") Date.now = () => real() + ${read};`,
  );
  vi.stubEnv("NODE_OPTIONS", `--require ${preload}`);
  onTestFinished(() => void vi.unstubAllEnvs());
  const { admin, n1, submit, job, change, restart, reaches, setQueue } = await site();
  const step = (ms: number) => writeFileSync(offset, `${ms}`);
  // A change to a queue makes the controller do all that it does each second.
  const tick = () => setQueue("now", {});
  await n1.finish((await n1.startOf(await submit())).attempt);

  const declined = await n1.startOf(await submit());
  step(2 * YEAR_MS);
  await tick();
  await n1.tell([{ attempt: declined.attempt, state: wire.AttemptNews.State.DECLINED }]);
  expect([(await job("1")).state, (await job("2")).state]).toEqual([
    "succeeded",
    expect.stringMatching(/pending|running/),
  ]);
  const second = await n1.startOf("2", 2);
  await change(CANCEL, ["2"]);
  step(-YEAR_MS);
  await n1.finish(second.attempt, 143);
  await reaches("2", "cancelled");
  const { startedAt, endedAt } = await job("2");
  expect(Math.abs(endedAt - (Date.now() - YEAR_MS)) + (endedAt - startedAt)).toBeLessThan(600_000);

  step(2 * YEAR_MS);
  await restart();
  await until(tick);
  expect((await admin.ask(verbs.jobList, { all: true })).jobs.map(({ id }) => id)).toEqual(["1", "2"]);
});
