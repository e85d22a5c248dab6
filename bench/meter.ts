// The wall time of a step, and the CPU time that each part of a cluster spends in it.
import { median } from "./figure.ts";
import { childrenCpuMs, cpuMs, sum } from "./usage.ts";

export const COLUMNS = ["wall", "ctl", "controller", "broker", "agents", "keepers", "commands"] as const;

/** In milliseconds. `ctl` is all that the benchmark itself starts, and `commands` all that agents and keepers do. */
export type Cost = Record<(typeof COLUMNS)[number], number>;

/** The processes of each part. */
export type Parts = Record<"controller" | "broker" | "agents" | "keepers", number[]>;

function costBy(value: (column: keyof Cost) => number): Cost {
  return {
    wall: value("wall"),
    ctl: value("ctl"),
    controller: value("controller"),
    broker: value("broker"),
    agents: value("agents"),
    keepers: value("keepers"),
    commands: value("commands"),
  };
}

/** The step may replace processes in `parts`. */
export async function costOf(parts: Parts, step: () => Promise<unknown>): Promise<Cost> {
  const starters = (): number[] => [...parts.agents, ...parts.keepers];
  const own = new Map(Object.values(parts).flatMap((pids) => pids.map((pid) => [pid, cpuMs(pid)] as const)));
  const commands = sum(starters().map(childrenCpuMs));
  const ctl = childrenCpuMs(process.pid);
  const began = performance.now();
  await step();
  const wall = performance.now() - began;
  return costBy((column) => {
    if (column === "wall") return wall;
    if (column === "ctl") return childrenCpuMs(process.pid) - ctl;
    if (column === "commands") return sum(starters().map(childrenCpuMs)) - commands;
    return sum(parts[column].map((pid) => cpuMs(pid) - (own.get(pid) ?? 0)));
  });
}

export const medianCost = (costs: Cost[]): Cost => costBy((column) => median(costs.map((cost) => cost[column])));
export const dividedCost = (cost: Cost, by: number): Cost => costBy((column) => cost[column] / by);
export const totalCpu = (cost: Cost): number => sum(Object.values(cost)) - cost.wall;

export function describeRow(name: string, cells: readonly (string | number)[]): string {
  const texts = cells.map((cell) => (typeof cell === "number" ? cell.toFixed(0) : cell).padStart(11));
  return `  ${name.padEnd(34)}${texts.join("")}`;
}

export function describeCost(name: string, cost: Cost): string {
  return describeRow(
    name,
    COLUMNS.map((column) => cost[column]),
  );
}
