// The planner's rules with no shortcut: every demand has its turn, and every turn looks at all of them.
import { mayHandOver } from "../../controller/schedule/handover.ts";
import { isLess } from "../../controller/schedule/heap.ts";
import { Pool } from "../../controller/schedule/pool.ts";
import { preferredOf, Seat, seatsOf, shapeOf } from "../../controller/schedule/rules.ts";
import type { Demand, Plan, Snapshot } from "../../controller/schedule/snapshot.ts";

/** For nodes of equal score. */
export function simplePlan({ nodes, demands, users }: Snapshot, now: number): Plan {
  const plan: Plan = { placements: [], waiting: new Map(), handovers: new Map() };
  const seats = new Map([...nodes].map(([name, view]) => [name, new Seat(view, Math.max(1, view.capacity.cpus ?? 0))]));
  const usable = (demand: Demand) => seatsOf(demand, shapeOf(demand), seats);
  const preferred = (demand: Demand) => preferredOf(demand, shapeOf(demand), seats);
  const pools = new Map<Demand, Pool>();
  const poolOf = (demand: Demand): Pool => {
    const keyOf = (each: Demand) => JSON.stringify([each.queue.name, each.needs, each.exclusive, preferred(each)]);
    const twin = demands.find((other) => other.nodes === demand.nodes && keyOf(other) === keyOf(demand)) ?? demand;
    pools.set(twin, pools.get(twin) ?? new Pool(usable(demand), shapeOf(demand), now));
    return pools.get(twin);
  };
  const standingOf = (user: string): number[] => {
    const own = plan.placements.flatMap(({ demand }, at) => (demand.user === user ? [now + at + 1] : []));
    return [(users.get(user)?.running ?? 0) + own.length, own.at(-1) ?? users.get(user)?.lastPlaced ?? 0];
  };
  const turn = (demand: Demand): boolean => {
    if (plan.placements.filter((each) => each.demand === demand).length >= demand.count) return false;
    const node = poolOf(demand).place();
    if (node === undefined) plan.waiting.set(demand, poolOf(demand).block());
    else plan.placements.push({ demand, node });
    return node !== undefined;
  };
  const isOverdue = ({ user, since, exclusive, needs }: Demand): boolean =>
    now - Math.max(since, users.get(user)?.lastPlaced ?? 0) > 300_000 &&
    (exclusive || Object.values(needs).some(Boolean));

  for (const priority of [...new Set(demands.map((each) => each.priority))].sort((a, b) => b - a)) {
    const left = demands.filter((each) => each.priority === priority);
    const overdue = left.filter((each) => each === left.find((own) => own.user === each.user && isOverdue(own)));
    for (const demand of overdue.sort((a, b) => a.since - b.since)) turn(demand);
    while (left.length > 0) {
      const next = left.reduce((best, each) => (isLess(standingOf(each.user), standingOf(best.user)) ? each : best));
      if (!turn(next)) left.splice(left.indexOf(next), 1);
    }
  }

  const claimOf = (each: Demand) => ({
    shape: shapeOf(each),
    nodes: new Set(usable(each).map(({ view }) => view.name)),
  });
  for (const demand of demands.filter((each) => each.handovers)) {
    const rivals = demands.filter((other) => {
      if (other === demand || !plan.waiting.has(other)) return false;
      if (other.priority !== demand.priority) return other.priority > demand.priority;
      if (isOverdue(other)) return true;
      if (other.user === demand.user) return other.order < demand.order;
      return standingOf(other.user)[0] < standingOf(demand.user)[0];
    });
    const isGranted = (name: string) => mayHandOver(seats.get(name), claimOf(demand), rivals.map(claimOf), now);
    plan.handovers.set(demand, new Set([...demand.handovers].filter(isGranted)));
  }
  return plan;
}
