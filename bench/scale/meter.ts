// The wall time of a step, and the CPU time that each part of the fleet spends in it.
import { readFileSync } from "node:fs";
import { TICKS_PER_SECOND } from "../../proto/procfs.ts";
import { median } from "../figure.ts";
import type { Fleet } from "./fleet.ts";

const COLUMNS = ["wall", "client", "controller", "broker", "agents"] as const;
// Of /proc/PID/stat after the name: where user and system time stand, and those of the children that have ended.
const OWN = 11;
const CHILDREN = 13;

/** In milliseconds. */
export type Cost = Record<(typeof COLUMNS)[number], number>;

const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);

function cpuMs(pid: number, field: number): number {
  const text = readFileSync(`/proc/${pid}/stat`, "utf8");
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  return (1000 * sum(fields.slice(field, field + 2).map(Number))) / TICKS_PER_SECOND;
}

export async function costOf({ pids }: Fleet, step: () => Promise<unknown>): Promise<Cost> {
  const before = new Map(Object.values(pids).flatMap((part) => part.map((pid) => [pid, cpuMs(pid, OWN)] as const)));
  const clients = cpuMs(process.pid, CHILDREN);
  const began = performance.now();
  await step();
  const used = (part: number[]): number => sum(part.map((pid) => cpuMs(pid, OWN) - (before.get(pid) ?? 0)));
  return {
    wall: performance.now() - began,
    client: cpuMs(process.pid, CHILDREN) - clients,
    controller: used(pids.controller),
    broker: used(pids.broker),
    agents: used(pids.agents),
  };
}

export function residentMegabytes(pids: number[]): number {
  const kibibytes = pids.map((pid) =>
    Number(/^VmRSS:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, "utf8"))?.[1]),
  );
  return (sum(kibibytes) * 1024) / 1e6;
}

export function printRow(name: string, cells: readonly (string | number)[]): void {
  const texts = cells.map((cell) => (typeof cell === "number" ? cell.toFixed(0) : cell).padStart(11));
  console.log(`  ${name.padEnd(32)}${texts.join("")}`);
}

export function printHeading(name: string): void {
  printRow(name, COLUMNS);
}

export function printCosts(name: string, costs: Cost[]): void {
  printRow(
    name,
    COLUMNS.map((column) => median(costs.map((cost) => cost[column]))),
  );
}
