import { expect, test } from "vitest";
import { check } from "./check.ts";
import { numbered, Tally } from "./lines.ts";
import { hostsOf, scheduleOf } from "./schedule.ts";

function linesOf(id, ...pieces) {
  const tally = new Tally(id);
  for (const piece of pieces) tally.add(Array.isArray(piece) ? numbered(id, ...piece) : Buffer.from(piece));
  return tally.lines;
}

const asked = (id, nodes) => ({ type: "asked", id, work: id.split("-")[0], nodes, retry: 0 });
const start = (id, attempt, node = "n1") => ({ type: "start", id, node, attempt });
const end = (id, attempt, code = 0) => ({ type: "end", id, node: "n1", attempt, code });
const result = (id, node, status, exitCode = null) => ({ type: "result", id, node, status, exitCode });
const record = (id, job) => ({ id, job, state: "succeeded", node: "n1", attempt: 1, exitCode: 0, reason: null });
const fault = (type, kind, host) => ({ type, fault: { kind, host, atMs: 0, forMs: 1 } });
const job = (id, job) => [
  asked(id, ["n1"]),
  { type: "acknowledged", id, job },
  start(id, 1),
  end(id, 1),
  { type: "waited", id, exitStatus: 0 },
  { type: "done", id },
];
const copy = (id, status, holds) => [
  asked(id, ["n1"]),
  result(id, "n1", status),
  { type: "file", id, node: "n1", holds },
  { type: "done", id },
];

class Sample {
  entries = [
    { type: "cluster", slots: 1 },
    fault("fault", "kill", "n2"),
    asked("run-1", ["n1", "n2"]),
    start("run-1", 0),
    end("run-1", 0),
    result("run-1", "n1", "ok", 0),
    { type: "output", id: "run-1", node: "n1", lines: linesOf("run-1", [1, 4], "run", "-1 5\n"), whole: 5 },
    result("run-1", "n2", "unreachable"),
    { type: "done", id: "run-1" },
    fault("healed", "kill", "n2"),
    ...job("job-1", "1"),
    ...job("job-2", "2"),
    ...copy("copy-1", "ok", "copy-1"),
    ...copy("copy-2", "lost", "copy-1"),
    ...copy("copy-3", "unreachable", "copy-2"),
    { type: "recovery", work: "run", works: true },
    { type: "listed", jobs: [record("job-1", "1"), record("job-2", "2")] },
  ];
  jobs = this.find("listed").jobs;

  find(type, id) {
    return this.entries.find((entry) => entry.type === type && entry.id === id);
  }
  set(type, id, fields) {
    Object.assign(this.find(type, id), fields);
  }
  drop(type, id) {
    return this.entries.splice(this.entries.indexOf(this.find(type, id)), 1)[0];
  }
  add(...entries) {
    this.entries.push(...entries);
  }
  print(...pieces) {
    this.set("output", "run-1", { lines: linesOf("run-1", ...pieces) });
  }
  loseJob() {
    Object.assign(this.jobs[0], { state: "lost", exitCode: null });
  }
}

function rulesBroken(alter) {
  const sample = new Sample();
  alter(sample);
  return [...new Set(check(sample.entries).map(({ rule }) => rule))];
}

test.each([
  ["lost", "an acknowledged job is not listed", (h) => h.jobs.pop()],
  ["lost", "a job is lost under a living keeper", (h) => h.loseJob()],
  [
    "lost",
    "a node's trouble fails a job that never started",
    (h) => Object.assign(h.jobs[0], { state: "failed", attempt: 2, exitCode: 126 }),
  ],
  ["twice", "a run starts again", (h) => h.add(start("run-1", 0))],
  ["twice", "a job without --retry has a second attempt", (h) => h.add(start("job-1", 2))],
  ["twice", "an attempt starts again", (h) => [h.set("asked", "job-1", { retry: 5 }), h.add(start("job-1", 1))]],
  ["twice", "one submission makes two jobs", (h) => h.jobs.push(record("job-1", "3"))],
  ["output", "a gap", (h) => h.print([1, 2], [4, 2])],
  ["output", "a repeat", (h) => h.print([1, 3], [3, 3])],
  ["output", "no beginning", (h) => h.print([2, 4])],
  ["output", "no end", (h) => h.print([1, 4])],
  ["output", "another run's line", (h) => h.print([1, 5], "run-2 6\n")],
  ["output", "bytes after the end", (h) => h.print([1, 5], "run")],
  ["overbooked", "two attempts share a slot", (h) => h.add(h.drop("end", "job-1"))],
  ["hung", "the client never returns", (h) => h.drop("done", "run-1")],
  ["hung", "a job stays running", (h) => Object.assign(h.jobs[0], { state: "running" })],
  ["hung", "no new work goes well", (h) => h.set("recovery", undefined, { works: false })],
  ["hung", "a daemon does not stop", (h) => h.drop("healed")],
  ["hung", "the jobs cannot be listed", (h) => h.drop("listed")],
  ["untrue", "ok without an end", (h) => h.drop("end", "run-1")],
  ["untrue", "ok for a failure", (h) => h.set("end", "run-1", { code: 3 })],
  ["untrue", "unreachable starts later", (h) => h.add(start("run-1", 0, "n2"))],
  ["untrue", "a start on another node", (h) => h.add(start("run-1", 0, "n3"))],
  ["untrue", "a target has no result", (h) => h.drop("result", "run-1")],
  ["untrue", "a refused run starts", (h) => h.add({ type: "threw", id: "run-1", surely: true })],
  ["untrue", "a job's record has another code", (h) => Object.assign(h.jobs[0], { state: "failed", exitCode: 3 })],
  ["untrue", "wait gives another code", (h) => h.set("waited", "job-1", { exitStatus: 3 })],
  ["untrue", "a torn file", (h) => h.set("file", "copy-2", { holds: "torn" })],
  ["untrue", "ok, and the old file", (h) => h.set("file", "copy-1", { holds: "nothing" })],
  ["untrue", "unreachable, and the new file", (h) => h.set("file", "copy-3", { holds: "copy-3" })],
  ["crashed", "a daemon exits by itself", (h) => h.add({ type: "crash", host: "c1", how: "exit 1" })],
])("the rule %s, and no other, is broken by: %s", (rule, _, alter) => {
  expect(rulesBroken(alter)).toEqual([rule]);
});

test.each([
  ["the sample", () => {}],
  ["a lost job whose node rebooted", (h) => [h.loseJob(), h.add(fault("healed", "reboot", "n1"))]],
  ["a retry", (h) => [h.set("asked", "job-1", { retry: 1 }), h.add(start("job-1", 2))]],
  ["a prefix of the output", (h) => [h.print([1, 2], "run-"), h.set("output", "run-1", { whole: null })]],
])("nothing is broken by: %s", (_, alter) => {
  expect(rulesBroken(alter)).toEqual([]);
});

test("the seed decides the schedule, and a long one has every kind of fault", () => {
  const of = (seed) => scheduleOf(seed, 600_000, hostsOf(3));
  expect(of(1)).toEqual(of(1));
  expect(of(1)).not.toEqual(of(2));
  expect(new Set(of(1).map(({ kind }) => kind)).size).toBe(10);
});
