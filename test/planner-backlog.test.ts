import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Backlog } from "../controller/schedule/backlog.ts";
import { backlogOf, Pass, plan } from "../controller/schedule/plan.ts";
import { isStalled, Seat, shapeOf } from "../controller/schedule/rules.ts";
import { simplePlan } from "./support/simple-planner.ts";
import { node, queue, snapshot } from "./support/snapshots.ts";

const NOW = 1e6;
const rarely = fc.constantFrom(false, false, false, false, false, true);
const mostlyNone = (most: number) => fc.oneof(fc.constant(0), fc.nat(most));
const queues = [queue("q", "maxexec=3"), queue("r", "n1:exec=off", "loadsched=6"), queue("x", "exclusive=true")];

const machine = fc.record({
  down: rarely,
  capacity: fc.record({ cpus: fc.constantFrom(2, 4, 8), memory: fc.constantFrom(8, 16, 30), gpu: mostlyNone(2) }),
  share: fc.record({ cpus: fc.nat(4), memory: fc.nat(4), gpu: fc.nat(4) }),
  jobs: fc.nat(3),
  load1: fc.nat(3),
});
const wish = fc.record({
  user: fc.constantFrom("a", "a", "b", "c"),
  queue: fc.constantFrom(...[0, 0, 0, 0, 1, 1, 2].map((at) => queues[at])),
  count: fc.constantFrom(0, 1, 1, 1, 1, 3),
  priority: fc.constantFrom(0, 0, 0, 1, -1),
  since: fc.constantFrom(0, 5, NOW, NOW),
  needs: fc.record({ cpus: mostlyNone(5), memory: mostlyNone(20), gpu: fc.constantFrom(0, 0, 0, 1) }),
  exclusive: rarely,
  mask: fc.oneof(fc.constant(31), fc.nat(31)),
  prefer: fc.constantFrom(undefined, undefined, undefined, "n0", "n2"),
  hands: rarely,
  isGone: rarely,
  // Takes the shape of one of the first two, as the jobs of different users often do.
  copies: fc.nat(4),
});
const standing = fc.record({ running: fc.nat(2), lastPlaced: fc.constantFrom(0, 7, NOW) });

test("a backlog that is kept, and read only in part, gives the plan of the simple algorithm", () => {
  const seen = { placed: 0, skipped: 0, kept: 0, granted: 0, refused: 0 };
  const inputs = [
    fc.array(machine, { minLength: 1, maxLength: 5 }),
    fc.array(wish, { maxLength: 30, size: "max" }),
    fc.record({ a: standing, b: standing }),
  ] as const;
  const property = fc.property(...inputs, (machines, wishes, users) => {
    const views = machines.map(({ down, capacity, share, jobs, load1 }, at) => {
      const used = Object.entries(capacity).map(([name, amount]) => [name, Math.floor((amount * share[name]) / 4)]);
      return node(`n${at}`, {
        up: !down,
        capacity,
        used: Object.fromEntries(used),
        running: new Map([["q", jobs]]),
        load1,
      });
    });
    const names = views.map(({ name }) => name);
    const targets = Array.from({ length: 32 }, (_, mask) => new Set(names.filter((_, at) => (mask >> at) & 1)));
    const alike = wishes.map((each) => {
      const { queue, needs, exclusive, mask, prefer } = each.copies < 2 ? (wishes[each.copies] ?? each) : each;
      return { ...each, queue, needs, exclusive, mask, prefer };
    });
    const asked = alike.map((each) => ({
      ...each,
      nodes: targets[each.mask],
      handovers: each.hands ? names : undefined,
    }));
    const all = snapshot(views, asked, new Map(Object.entries(users)));
    const input = { ...all, demands: all.demands.filter(({ isGone }) => !isGone) };
    const backlog = new Backlog();
    // The demands come out of order, some leave again, and only then do the other nodes report their size.
    backlog.measure(new Map([...all.nodes].slice(0, 1)));
    for (const demand of all.demands.toReversed()) backlog.add(demand);
    for (const demand of all.demands) if (demand.isGone) backlog.remove(demand);

    const expected = simplePlan(input, NOW);
    const brief = ({ placements, handovers }) => ({
      placements: placements.map(({ demand, node }) => `${demand.order} on ${node}`),
      handovers: input.demands.map((demand) => [...(handovers.get(demand) ?? [])].join()),
    });
    const reasons = ({ waiting }) => input.demands.map((demand) => waiting.get(demand));
    const whole = plan(input, NOW);
    expect([brief(whole), reasons(whole)]).toEqual([brief(expected), reasons(expected)]);
    const pass = new Pass(backlog, input, NOW);
    expect(brief(pass.place())).toEqual(brief(expected));
    seen.placed += Number(expected.placements.length > 0);
    seen.skipped += Number(expected.placements.length > 0 && pass.turns < expected.waiting.size);
    seen.kept += Number(reasons(expected).join().includes("kept for"));
    for (const { size } of expected.handovers.values()) seen[size > 0 ? "granted" : "refused"]++;
  });
  fc.assert(property, { seed: 14, numRuns: 1000 });
  expect(Object.entries(seen).filter(([, count]) => count < 50)).toEqual([]);
});

describe("the turns of a pass do not grow with the backlog", () => {
  const limited = queue("q", "maxexec=8");
  const names = Array.from({ length: 16 }, (_, at) => `n${at}`);
  const capacity = { cpus: 8, memory: 64_000, gpu: 4 };
  const differing = {
    memory: (n) => ({ needs: { memory: 20_000 + n } }),
    cpus: (n) => ({ needs: { cpus: 3 + n / 1e4 } }),
    resources: (n) => ({ needs: { gpu: 1 + (n % 4), cpus: 1 + (n % 7), memory: 20_000 + n } }),
    priority: (n) => ({ priority: (n % 2001) - 1000, needs: { memory: 20_000 + n } }),
    targets: (n) => ({ nodes: new Set(names.filter((_, at) => ((n * 40_503) >> at) & 1)), needs: { cpus: 3 } }),
    prefer: (n) => ({ prefer: names[n % 16], needs: { memory: 20_000 + n } }),
    "priority alone": (n) => ({ priority: (n % 2001) - 1000, user: `u${n % 5}`, needs: { cpus: 3 + (n % 3) } }),
    user: (n) => ({ user: `u${n}`, needs: { cpus: 3 } }),
  };
  const full = { used: { cpus: 6, memory: 50_000, gpu: 4 }, running: new Map([["q", 2]]) };

  test.each(Object.keys(differing))("whose jobs differ in %s", (what) => {
    const turnsAt = (size: number): number => {
      const views = names.map((name, at) => node(name, { capacity, ...(at > 0 && full) }));
      const waiting = Array.from({ length: size }, (_, n) => ({ queue: limited, ...differing[what](n) }));
      const input = snapshot(views, [...waiting, { queue: limited, priority: -1000, user: "last" }]);
      const pass = new Pass(backlogOf(input.nodes, input.demands), input, 0);
      const { placements } = pass.place();
      expect([placements.length > 1, placements.some(({ demand }) => demand.user === "last")]).toEqual([true, true]);
      return pass.turns;
    };
    expect(turnsAt(10_000)).toBeLessThan(Math.min(2 * turnsAt(1000), 500));
  });
});

test.each([
  ["a closed window", ["timesched=Mon", "timezone=UTC"], {}, false],
  ["a closed window on a node that is down", ["timestop=Mon", "timezone=UTC"], { up: false }, false],
  ["exec=off", ["exec=off"], {}, false],
  ["maxexec=0", ["maxexec=0"], {}, false],
  ["load", ["loadsched=1"], { load1: 2 }, false],
  ["another queue's jobs", [], { running: new Map([["other", 1]]), exclusive: true }, false],
  ["a node that is down", [], { up: false }, true],
  ["a drained node", [], { drained: true }, true],
  ["a node's fault", [], { fault: "its journal is damaged" }, true],
  ["a full disk", ["minfree=1G"], {}, true],
  ["nothing", [], {}, true],
])("a job that waits for %s, with %j and %j, is stalled: %s", (_, settings, fields, expected) => {
  const shape = shapeOf({ queue: queue("q", ...settings), needs: {}, exclusive: false });
  expect(isStalled([new Seat(node("n", fields), 1)], shape, Date.parse("2026-01-01T12:00Z"))).toBe(expected);
});
