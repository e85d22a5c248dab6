import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { neverFits, plan } from "../controller/schedule/plan.ts";
import { parseProfile } from "../controller/schedule/profile.ts";
import { suspension } from "../controller/schedule/rules.ts";
import { mergeSettings } from "../controller/schedule/settings.ts";
import { node, queue, snapshot } from "./support/snapshots.ts";

const placed = (nodes, demands, users?, now = 0) => plan(snapshot(nodes, demands, users), now).placements;
const where = (...args) => placed(...args).map((each) => each.node);
const why = (nodes, demands, now = 0) => [...plan(snapshot(nodes, demands), now).waiting.values()];
const tally = (names) =>
  Object.fromEntries([...new Set(names)].map((name) => [name, names.filter((n) => n === name).length]));
const busy = (count) => new Map([["q", count]]);

describe("placement", () => {
  test("a burst spreads evenly over idle nodes whose scores differ by noise", () => {
    const nodes = [80, 95, 100, 125].map((score, index) => node(`n${index}`, { score }));
    expect(tally(where(nodes, [{ count: 40 }]))).toEqual({ n0: 10, n1: 10, n2: 10, n3: 10 });
  });

  test("a burst spreads in proportion to pfactor, which defaults from cores and score", () => {
    const weighted = queue("q", "a:pfactor=100", "pfactor=50");
    expect(tally(where([node("a"), node("b")], [{ count: 30, queue: weighted }]))).toEqual({ a: 20, b: 10 });
    const nodes = [node("a"), node("b", { capacity: { cpus: 8 } }), node("c", { score: 400 })];
    expect(tally(where(nodes, [{ count: 70 }]))).toEqual({ a: 10, b: 20, c: 40 });
  });

  test("free slots below vmaxexec lower the apparent load", () => {
    const nodes = [node("a", { load1: 1, running: busy(2) }), node("b", { load1: 2 })];
    expect(where(nodes, [{}])).toEqual(["a"]);
    expect(where(nodes, [{ queue: queue("q", "vmaxexec=2") }])).toEqual(["b"]);
  });

  test("fastest with exclusive takes free nodes by score, one job each", () => {
    const nodes = [
      node("a"),
      node("b", { score: 101, load1: 9 }),
      node("c", { score: 900, running: new Map([["other", 1]]) }),
    ];
    expect(where(nodes, [{ count: 3, queue: queue("q", "policy=fastest", "exclusive=true") }])).toEqual(["b", "a"]);
  });

  test("a preferred node is taken if it is up and allowed", () => {
    expect(where([node("a"), node("b", { load1: 9 })], [{ prefer: "b" }])).toEqual(["b"]);
    expect(where([node("a"), node("b", { up: false })], [{ prefer: "b" }])).toEqual(["a"]);
    expect(where([node("a"), node("b")], [{ prefer: "b", nodes: new Set(["a"]) }])).toEqual(["a"]);
  });

  test("priority goes first, then users take turns", () => {
    const demands = [
      { user: "a", count: 9 },
      { user: "b", count: 9 },
      { user: "c", priority: 1 },
    ];
    const users = new Map([["a", { running: 2, lastPlaced: -1 }]]);
    const order = placed([node("n")], demands, users).map(({ demand }) => demand.user);
    expect(order.slice(0, 7).join("")).toBe("cbbabab");
  });

  test("what a large job waits for is kept from later small ones, on one node only", () => {
    const half = { used: { cpus: 2 }, running: busy(2) };
    const demands = [{ needs: { cpus: 4 } }, { needs: { cpus: 1 }, count: 9 }];
    expect(where([node("a", half), node("b", half)], demands)).toEqual(["b", "b"]);
    expect(why([node("a", half)], demands)).toEqual([
      "1 node is short of free cpus",
      "1 node is kept for a larger job",
    ]);
  });

  test("a job that waits for a gpu does not keep others from the cores", () => {
    const nodes = [node("a", { capacity: { cpus: 4, gpu: 1 }, used: { gpu: 1 } })];
    expect(where(nodes, [{ needs: { gpu: 1 } }, { needs: { cpus: 1 } }])).toEqual(["a"]);
  });

  test("a large job of a user who runs much elsewhere is served in the end", () => {
    const args = [[node("n", { used: { cpus: 2 } })], [{ needs: { cpus: 4 } }, { user: "b", needs: { cpus: 1 } }]];
    const users = new Map([["a", { running: 50, lastPlaced: 0 }]]);
    expect([where(...args, users, 1000), where(...args, users, 600_000)]).toEqual([["n"], []]);
  });

  test.each([
    ["exec=drain", {}, "set to exec=drain"],
    ["maxexec=cpus", { running: busy(4) }, "at maxexec"],
    ["loadsched=2", { load1: 1.5, unseen: 0.5 }, "not below loadsched 2"],
    ["loadstop=2", { load1: 3 }, "above loadstop 2"],
    ["minfree=/scratch 1G", { freeDisk: { "/scratch": 1e9 } }, "below minfree on /scratch"],
    ["exec=on", { drained: true }, "drained"],
  ])("%s gives its reason", (setting, fields, cause) => {
    expect(why([node("a", fields), node("b", { up: false })], [{ queue: queue("q", setting) }])).toEqual([
      `1 node is ${cause}; 1 node is down`,
    ]);
  });

  test("a job that no node can ever fit is told why", () => {
    const views = [node("a", { capacity: { cpus: 2, gpu: 1 } }), node("b", { up: false })];
    const verdict = (needs) => neverFits(snapshot(views, [{ needs }]).demands[0], snapshot(views, []).nodes);
    expect(verdict({ cpus: 4 })).toBeUndefined();
    expect(verdict({ cpus: 5 })).toMatch(/needs cpus=5.* is 4/);
    expect(verdict({ cpus: 4, gpu: 1 })).toMatch(/no one node/);
    expect(verdict({ constructor: 1 })).toMatch(/needs constructor=1/);
  });
});

test("on random input no node is overbooked, nothing that fits waits but for a reservation, and the plan repeats", () => {
  const small = fc.nat(3);
  const nodes = fc.array(fc.record({ up: fc.boolean(), cpus: fc.nat(6), gpu: small, jobs: small, load1: small }), {
    maxLength: 6,
  });
  const demand = fc.record({
    user: fc.constantFrom("a", "b"),
    count: fc.nat(8),
    priority: fc.nat(1),
    needs: fc.record({ cpus: small, gpu: fc.nat(1) }),
    exclusive: fc.constantFrom(false, false, false, true),
    mask: fc.nat(63),
  });
  const limited = queue("q", "maxexec=4");
  const property = fc.property(nodes, fc.array(demand, { maxLength: 8 }), (specs, wishes) => {
    const views = specs.map(({ up, cpus, gpu, jobs, load1 }, i) =>
      node(`n${i}`, { up, load1, capacity: { cpus, gpu }, used: { cpus: Math.min(cpus, jobs) }, running: busy(jobs) }),
    );
    const allowed = (mask) => new Set(views.filter((_, i) => (mask >> i) & 1).map(({ name }) => name));
    const input = snapshot(
      views,
      wishes.map((wish) => ({ ...wish, queue: limited, nodes: allowed(wish.mask) })),
    );
    const { placements, waiting } = plan(input, 0);
    expect(plan(input, 0).placements).toEqual(placements);
    const holds = (view, added) =>
      added.length === 0 ||
      (view.up &&
        added.every((job) => job.nodes.has(view.name)) &&
        view.running.get("q") + added.length <= (added.some((job) => job.exclusive) ? 1 : 4) &&
        ["cpus", "gpu"].every(
          (name) => added.reduce((sum, job) => sum + job.needs[name], view.used[name] ?? 0) <= view.capacity[name],
        ));
    const on = (view) => placements.filter((each) => each.node === view.name).map((each) => each.demand);
    expect(views.filter((view) => !holds(view, on(view)))).toEqual([]);
    for (const job of input.demands) {
      const count = placements.filter((each) => each.demand === job).length;
      expect([count <= job.count, waiting.has(job)]).toEqual([true, count < job.count]);
      const fits = views.some((view) => holds(view, [...on(view), job]));
      if (waiting.has(job) && fits) expect(waiting.get(job)).toContain("kept for a larger job");
    }
  });
  fc.assert(property, { seed: 5, numRuns: 500 });
});

describe("a slot goes straight on to the next job of its kind", () => {
  const full = node("n", { running: busy(2) });
  const handovers = (settings, rivals = [], view = full, now = 0) => {
    const q = queue("q", "maxexec=2", ...settings);
    const demands = [{ count: 9, handovers: ["n"] }, ...rivals].map((demand) => ({ queue: q, ...demand }));
    const input = snapshot([view], demands, new Map([["a", { running: 2, lastPlaced: now }]]));
    return plan(input, now).handovers.get(input.demands[0]).has("n");
  };

  test("unless the node is closed to it, or will be before the job's time is up", () => {
    const closing = Date.parse("2026-01-01T05:59:59Z");
    const night = ["timesched=22:00-06:00", "timezone=UTC"];
    expect([handovers([]), handovers(night, [], full, closing - 5000)]).toEqual([true, true]);
    expect(handovers(night, [], full, closing)).toBe(false);
    expect(handovers(["loadsched=3"], [], { ...full, load1: 3 })).toBe(false);
    expect(handovers([], [], { ...full, running: busy(3) })).toBe(false);
  });

  test("also past a job that could not use it", () => {
    expect(handovers([], [{ priority: 1, queue: queue("shut", "exec=off") }])).toBe(true);
    expect(handovers([], [{ priority: 1, nodes: new Set() }])).toBe(true);
    expect(handovers([], [{ priority: -1, user: "b" }, {}])).toBe(true);
  });

  test("on random input, only if the planner would have given it to that kind", () => {
    const rival = fc.record({
      user: fc.constantFrom("a", "b", "c"),
      priority: fc.integer({ min: -1, max: 1 }),
      needs: fc.record({ cpus: fc.nat(3) }),
      exclusive: fc.boolean(),
      since: fc.constantFrom(0, 1e6),
      queue: fc.constantFrom(queue("q", "maxexec=2"), queue("r")),
    });
    let granted = 0;
    const property = fc.property(fc.array(rival, { maxLength: 3 }), fc.nat(3), fc.nat(3), (rivals, place, ofB) => {
      const own = { count: 9, queue: queue("q", "maxexec=2"), needs: { cpus: 2 }, since: 1e6, handovers: ["n"] };
      const planWith = (running) => {
        const users = new Map([
          ["a", { running, lastPlaced: 1e6 }],
          ["b", { running: ofB, lastPlaced: 0 }],
        ]);
        const view = node("n", { running: busy(running), used: { cpus: 2 * running } });
        const input = snapshot([view], rivals.toSpliced(place, 0, own), users);
        return { ...plan(input, 1e6), own: input.demands.find((demand) => demand.handovers) };
      };
      const before = planWith(2);
      if (before.placements.length > 0 || !before.handovers.get(before.own).has("n")) return;
      granted++;
      const after = planWith(1);
      expect(after.placements.map(({ demand }) => demand === after.own)).toEqual([true]);
    });
    fc.assert(property, { seed: 5, numRuns: 500 });
    expect(granted).toBeGreaterThan(100);
  });
});

describe("windows", () => {
  const isOpen = (window, time) =>
    !suspension(queue("q", `timestop=${window}`, "timezone=Europe/Berlin"), node("a"), Date.parse(time));

  test.each([
    ["2026-03-28T21:59+01:00", false],
    ["2026-03-28T22:00+01:00", true],
    ["2026-03-29T00:00+01:00", true],
    ["2026-03-29T05:59+02:00", true],
    ["2026-03-29T06:00+02:00", false],
    ["2026-10-25T02:30+02:00", true],
    ["2026-10-25T05:59+01:00", true],
    ["2026-10-25T06:00+01:00", false],
  ])("22:00-06:00 at %s is open: %s", (time, open) => expect(isOpen("22:00-06:00", time)).toBe(open));

  test("a night belongs to the day on which it starts, also at the end of the week", () => {
    const times = [
      "2026-12-19T23:00+01:00",
      "2026-12-20T05:00+01:00",
      "2026-12-20T23:00+01:00",
      "2026-12-21T12:00+01:00",
    ];
    expect(times.map((time) => isOpen("Fri-Sat 2200-0600, Mon", time))).toEqual([true, true, false, true]);
  });
});

describe("profiles", () => {
  test("host lines, comments and any letter case are read, and the last line wins", () => {
    const text = "# now\nEXEC on\n\nHost fast  pfactor 100 # quick\nmaxexec 1\nmaxexec\t3 \n";
    expect(mergeSettings(parseProfile(text, "p"))).toEqual([
      { hosts: "", key: "exec", value: "on" },
      { hosts: "fast", key: "pfactor", value: "100" },
      { hosts: "", key: "maxexec", value: "3" },
    ]);
  });

  test.each([
    "maxexe 2",
    "maxexec two",
    "maxexec",
    "pfactor 0",
    "nice 40",
    "timesched 25:00-06:00",
    "host a",
    "host a policy fastest",
    "mail a@b c",
    "timezone Mars/Base",
    "toString 1",
  ])("%j is refused with its line", (line) => expect(() => parseProfile(`exec on\n${line}`, "p")).toThrow(/^p:2: /));
});
