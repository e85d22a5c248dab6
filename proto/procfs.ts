// The text of /proc, as an agent reads it and as a shell on an agentless node passes it on.
import { wire } from "./messages.ts";

/** USER_HZ, on every architecture that Node runs on. */
export const TICKS_PER_SECOND = 100;

const MODES = ["user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal"] as const;

/** Since boot, summed over the cores. `user` and `nice` include guests. */
export type CpuTicks = Record<(typeof MODES)[number], number>;

/** In bytes. */
export type Memory = Pick<wire.Sample, Extract<keyof wire.Sample, `memory${string}` | `swap${string}`>>;

export function parseCpuTicks(stat: string): CpuTicks {
  const counts = (/^cpu +(.*)/m.exec(stat)?.[1] ?? "").split(" ").map((word) => Number(word) || 0);
  const [user = 0, nice = 0, system = 0, idle = 0, iowait = 0, irq = 0, softirq = 0, steal = 0] = counts;
  return { user, nice, system, idle, iowait, irq, softirq, steal };
}

export function parseMemory(meminfo: string): Memory {
  const bytes = (key: string): number => Number(new RegExp(`^${key}:\\s+(\\d+)`, "m").exec(meminfo)?.[1] ?? 0) * 1024;
  const memoryCache = bytes("Buffers") + bytes("Cached") + bytes("SReclaimable");
  return {
    memoryTotal: bytes("MemTotal"),
    // Linux before 3.14 makes no estimate of its own.
    memoryAvailable: meminfo.includes("MemAvailable:") ? bytes("MemAvailable") : bytes("MemFree") + memoryCache,
    memoryFree: bytes("MemFree"),
    memoryActive: bytes("Active"),
    memoryInactive: bytes("Inactive"),
    memoryCache,
    swapTotal: bytes("SwapTotal"),
    swapUsed: bytes("SwapTotal") - bytes("SwapFree"),
  };
}

/** The files of these names. */
export interface SystemFiles {
  stat: string;
  meminfo: string;
  loadavg: string;
  uptime: string;
}

export interface ProcessTicks {
  pid: number;
  /** CPU time used. */
  ticks: number;
  /** Ticks from boot to its start, which tell a process from an earlier one with its pid. */
  start: number;
}

/** Turns counters since boot into use since the reading before. */
export class Meter {
  #cpu = parseCpuTicks("");
  #uptime = 0;
  #processes = new Map<number, ProcessTicks>();

  /** The node's own figures, and each process with its percent of one core. */
  measure<Process extends ProcessTicks>(
    files: SystemFiles,
    processes: Process[],
  ): { sample: wire.Sample; used: { process: Process; cpu: number }[] } {
    const [load1, load5, load15] = files.loadavg.split(" ").map(Number);
    const uptimeSeconds = Number.parseFloat(files.uptime);
    const ticks = parseCpuTicks(files.stat);
    const spent = (mode: keyof CpuTicks): number => Math.max(0, ticks[mode] - this.#cpu[mode]);
    const all = MODES.reduce((sum, mode) => sum + spent(mode), 0);
    const cpu = all > 0 ? (100 * (all - spent("idle") - spent("iowait"))) / all : 0;
    const cpus = files.stat.match(/^cpu\d/gm)?.length ?? 1;
    const since = this.#uptime * TICKS_PER_SECOND;
    const elapsed = Math.max(1, uptimeSeconds * TICKS_PER_SECOND - since);
    const used = processes.map((process) => {
      const before = this.#processes.get(process.pid);
      // An old process that the last reading missed has not used all its time in this interval.
      const unseen = process.start >= since - 1 ? 0 : process.ticks;
      const base = before?.start === process.start ? before.ticks : unseen;
      return { process, cpu: Math.min(100 * cpus, (100 * Math.max(0, process.ticks - base)) / elapsed) };
    });
    this.#cpu = ticks;
    this.#uptime = uptimeSeconds;
    this.#processes = new Map(processes.map((process) => [process.pid, process]));
    const memory = parseMemory(files.meminfo);
    return { sample: new wire.Sample({ load1, load5, load15, cpus, cpu, uptimeSeconds, ...memory }), used };
  }
}

/** The first `count` by CPU, and the first `count` by memory. */
export function heaviest<Row extends { cpu: number; rss: number }>(rows: Row[], count: number): Row[] {
  if (rows.length <= count) return rows;
  const byMemory = rows.toSorted((a, b) => b.rss - a.rss);
  const byCpu = byMemory.toSorted((a, b) => b.cpu - a.cpu);
  return [...new Set([...byCpu.slice(0, count), ...byMemory.slice(0, count)])];
}

/** Whether one of the texts holds the filter, in any letter case. */
export function matches(filter: string, ...texts: string[]): boolean {
  return filter === "" || texts.some((text) => text.toLowerCase().includes(filter.toLowerCase()));
}
