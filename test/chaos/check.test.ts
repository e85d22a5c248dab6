import { describe, expect, test } from "vitest";
import { check } from "./check.ts";
import { numbered, Tally } from "./lines.ts";
import { claimsOf, hostsOf, KINDS, scheduleOf } from "./schedule.ts";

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
const fault = (type, kind, hosts, at) => ({ type, fault: { kind, hosts: hosts.split(","), atMs: 0, forMs: 1 }, at });
const episode = (kind, hosts, at, ...during) => [
  fault("fault", kind, hosts, at),
  ...during,
  fault("healed", kind, hosts, at + 1),
];
const change = (id, at, exists = true) => [
  { ...asked(id, []), at },
  { type: "changing", id, exists, at },
  { type: "changed", id, exists, at },
  { type: "done", id, at },
];
const forgot = { type: "forgot", host: "c1" };
const examined = (verdict) => ({ type: "examined", part: "n1", verdict, detail: "" });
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
    { type: "cluster", slots: 1, brokers: ["b1"], syncs: false },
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
    { type: "listed", jobs: [record("job-1", "1"), record("job-2", "2")], names: [] },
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
  /** A job that is cancelled, with `rest` after that. */
  cancel(placed, before, ...rest) {
    const id = "cancel-1";
    this.add(asked(id, ["n1"]), ...before, { type: "cancelled", id, placed }, ...rest, { type: "done", id });
    this.jobs.push({ ...record(id, "3"), state: "cancelled", exitCode: null });
  }
  /** job-1's log is read again. */
  reread(...pieces) {
    this.add({ type: "output", id: "job-1", node: "attempt 1", lines: linesOf("job-1", ...pieces), whole: 5 });
  }
  loseJob() {
    Object.assign(this.jobs[0], { state: "lost", exitCode: null });
  }
}

const [freeze, thaw] = episode("stall-keeper", "n1", 0);
const heard = { type: "heard", id: "cancel-1", node: "n1" };
const zeroed = (id) => ({ type: "zeroed", id });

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
  ["lost", "a job is lost long after a reboot", (h) => [h.loseJob(), h.entries.unshift(...episode("reboot", "n1", 0))]],
  ["lost", "a job is lost under a frozen keeper", (h) => [h.loseJob(), h.add(freeze, thaw)]],
  ["lost", "a job is lost over a step of the clock", (h) => [h.loseJob(), h.add(...episode("clock-step", "n1", 0))]],
  ["lost", "an added group is gone", (h) => h.add(...change("change-1", 1))],
  [
    "lost",
    "a removed group is back",
    (h) => [h.add(...change("change-1", 1, false)), h.set("listed", undefined, { names: ["change-1"] })],
  ],
  ["cancelled", "a job without a node is cancelled and starts", (h) => h.cancel(false, [], start("cancel-1", 1))],
  [
    "cancelled",
    "a keeper wakes and starts a cancelled job",
    (h) => h.cancel(true, [freeze], heard, thaw, start("cancel-1", 1)),
  ],
  ["silent", "a node neither works nor is named", (h) => h.add(examined("silent"))],
  ["hung", "a remedy does not help", (h) => h.add(examined("named"), examined("stuck"))],
  ["output", "zeros in a log that the suite left alone", (h) => [h.add(zeroed("job-2")), h.reread([1, 2], "\0\0")]],
  ["output", "a zeroed log is short and has no zeros", (h) => [h.add(zeroed("job-1")), h.reread([1, 2])]],
  ["untrue", "an older file without a power cut", (h) => h.add(...copy("copy-4", "ok", "copy-1"))],
  [
    "untrue",
    "an older file, pushed over after a power cut",
    (h) => h.add(...episode("node-cut", "n1", 0), ...copy("copy-4", "ok", "copy-1")),
  ],
  [
    "untrue",
    "a torn file after a power cut",
    (h) => h.add(...episode("node-cut", "n1", 0), ...copy("copy-4", "lost", "torn")),
  ],
  ["crashed", "a daemon exits by itself", (h) => h.add({ type: "crash", host: "c1", how: "exit 1" })],
])("the rule %s, and no other, is broken by: %s", (rule, _, alter) => {
  expect(rulesBroken(alter)).toEqual([rule]);
});

test.each([
  ["the sample", () => {}],
  ["a lost job whose node rebooted", (h) => [h.loseJob(), h.add(...episode("reboot", "n1", 0))]],
  ["a lost job whose node lost power", (h) => [h.loseJob(), h.add(...episode("node-cut", "n1", 0))]],
  [
    "an unanswered removal",
    (h) => h.add(...change("change-1", 1), { type: "changing", id: "change-1", exists: false }),
  ],
  ["a start that overtakes its cancel", (h) => h.cancel(true, [], start("cancel-1", 1))],
  [
    "a start by a keeper that woke before the cancel came",
    (h) => h.cancel(true, [freeze], thaw, heard, start("cancel-1", 1)),
  ],
  ["a fault that is named and mended", (h) => h.add(examined("named"), examined("works"))],
  ["the suite's own zeros at the end of a log", (h) => [h.add(zeroed("job-1")), h.reread([1, 2], "job\0\0")]],
  [
    "an older file after a power cut",
    (h) =>
      h.add(...copy("copy-4", "ok", "copy-4"), ...episode("node-cut", "n1", 0), ...copy("copy-5", "lost", "copy-1")),
  ],
  ["a retry", (h) => [h.set("asked", "job-1", { retry: 1 }), h.add(start("job-1", 2))]],
  ["a prefix of the output", (h) => [h.print([1, 2], "run-"), h.set("output", "run-1", { whole: null })]],
])("nothing is broken by: %s", (_, alter) => {
  expect(rulesBroken(alter)).toEqual([]);
});

describe("a change that was acknowledged at 10 s is gone", () => {
  const THREE = { brokers: ["b1", "b2", "b3"] };
  const headCut = (at) => episode("head-cut", "b1,c1,c2", at, forgot);
  const tail = (at) => episode("store-tail", "b1,c1,c2", at, forgot);
  const later = (at) => change("change-2", at);
  const verdict = (after, cluster = {}, before = []) =>
    rulesBroken((h) => {
      h.set("cluster", undefined, cluster);
      h.set("listed", undefined, { names: ["change-2"] });
      h.add(...before, ...change("change-1", 10), ...after);
    });

  test.each([
    ["the head node lost power 3 s later", headCut(13)],
    [
      "the leader died before it could store its state again",
      [...episode("broker-cut", "b1", 12), forgot, ...later(15)],
    ],
    ["the broker was frozen until just before the cut", [...episode("freeze", "b1", 12), ...headCut(15)]],
    [
      "it was stored again just before a second cut",
      [...episode("broker-cut", "b1", 12), ...later(20), ...headCut(22)],
    ],
    ["it was the last write before a torn tail", tail(30), { syncs: true }],
  ])("rightly, if %s", (_, after, cluster) => {
    expect(verdict(after, cluster)).toEqual([]);
  });

  test.each([
    ["the cut came more than 3 s later", headCut(13.1)],
    ["the broker syncs each write", headCut(11), { syncs: true }],
    ["the leader survived", episode("broker-cut", "b1", 11)],
    ["the leader died after it had stored its state again", [...episode("broker-cut", "b1", 11), ...later(13), forgot]],
    ["the broker was only killed", episode("kill", "b1", 11, forgot)],
    ["the broker was only cut off until just before the cut", [...episode("partition", "b1", 12), ...headCut(15)]],
    ["a node lost power", episode("node-cut", "n1", 11, forgot)],
    ["the cut came first", [], {}, headCut(8)],
    ["a store was deleted", episode("delete-store", "b1", 11, forgot)],
    ["the torn tail held later writes", [...later(20), ...tail(21)]],
    ["two other brokers have the torn tail", tail(11), THREE],
  ])("wrongly, if %s", (_, after, cluster, before) => {
    expect(verdict(after, cluster, before)).toEqual(["lost"]);
  });

  test("and so may be a submission or a placement of those seconds, but no earlier one", () => {
    const twice = (cutAt) => (h) => h.add(...later(10), start("job-1", 1), ...later(10), ...headCut(cutAt));
    const unlisted = (cutAt) => (h) =>
      h.add(...job("job-3", "3").map((entry) => ({ ...entry, at: 10 })), ...headCut(cutAt));
    const broken = (alter) =>
      rulesBroken((h) => [h.set("listed", undefined, { names: ["change-2"] }), h.add(...later(1)), alter(h)]);
    expect([twice(12), twice(14), unlisted(12), unlisted(14)].map(broken)).toEqual([[], ["twice"], [], ["lost"]]);
  });
});

describe("the schedule", () => {
  const hosts = hostsOf(3);
  const of = (seed, kinds) => scheduleOf(seed, 25_000, hosts, kinds);
  const trials = Array.from({ length: 100 }, (_, seed) => of(seed));

  test("follows from the seed", () => {
    expect(of(1)).toEqual(of(1));
    expect(of(1)).not.toEqual(of(2));
  });

  test("has each kind in a third of the trials or more", () => {
    const isRare = (kind) => trials.filter((faults) => faults.some((fault) => fault.kind === kind)).length < 34;
    expect(KINDS.filter(isRare)).toEqual([]);
  });

  test("has only the kinds that are asked for, and deletes the whole state once", () => {
    const kinds = of(1, ["reboot", "delete-state"]).map(({ kind }) => kind);
    expect(kinds.filter((kind) => kind !== "reboot")).toEqual(["delete-state"]);
    expect(kinds).toContain("reboot");
  });

  test("deletes a store only while no other broker or controller is down", () => {
    const faults = trials.map((all) => all.filter(({ kind }) => kind !== "delete-state"));
    const overlap = (a, b) => a !== b && a.atMs < b.atMs + b.forMs && b.atMs < a.atMs + a.forMs;
    const beside = faults.flatMap((all) =>
      all.filter((b) => all.some((a) => a.kind === "delete-store" && overlap(a, b))),
    );
    expect(beside.length).toBeGreaterThan(0);
    expect(beside.flatMap((fault) => claimsOf(fault, hosts)).filter((claim) => /^[bc]\d/.test(claim))).toEqual([]);
  });
});
