// The kernel's own counters. No file that is read here waits for a device or a process.
import { existsSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import type { Labels, Sheet } from "../../proto/metrics.ts";
import { readPids } from "../top/system.ts";

// USER_HZ, on every architecture that Node runs on.
const TICKS_PER_SECOND = 100;
const SECTOR_BYTES = 512;
const MAX_DEVICES = 64;
const CPU_MODES = ["user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal"];

/** A metric's name and help, and the column and factor that give its value. */
type Column = [name: string, help: string, index: number, factor: number];

const NETWORK: Column[] = [
  ["ctl_node_network_receive_bytes_total", "Bytes received.", 1, 1],
  ["ctl_node_network_receive_errors_total", "Errors in receiving.", 3, 1],
  ["ctl_node_network_transmit_bytes_total", "Bytes sent.", 9, 1],
  ["ctl_node_network_transmit_errors_total", "Errors in sending.", 11, 1],
];
const DISK: Column[] = [
  ["ctl_node_disk_read_bytes_total", "Bytes read from the disk.", 3, SECTOR_BYTES],
  ["ctl_node_disk_written_bytes_total", "Bytes written to the disk.", 7, SECTOR_BYTES],
  ["ctl_node_disk_io_time_seconds_total", "Time for which the disk was busy.", 10, 0.001],
];
const MEMORY = {
  MemTotal: ["ctl_node_memory_total_bytes", "Usable memory."],
  MemAvailable: ["ctl_node_memory_available_bytes", "Memory that new work can have without swapping."],
  MemFree: ["ctl_node_memory_free_bytes", "Memory that holds nothing, not even caches."],
  SwapTotal: ["ctl_node_swap_total_bytes", "Swap space."],
  SwapFree: ["ctl_node_swap_free_bytes", "Unused swap space."],
} as const;

/** The words of each line. Containers hide some of these files, which then give no lines. */
export function readTable(name: string, separator = / +/): string[][] {
  const file = `/proc/${name}`;
  const lines = existsSync(file) ? readFileSync(file, "utf8").split("\n") : [];
  return lines.filter((line) => line !== "").map((line) => line.trim().split(separator));
}

function valuesAfter(table: string[][], key: string): number[] {
  return (table.find(([first]) => first === key) ?? []).slice(1).map(Number);
}

/** Each row begins with its device's name. */
function addDevices(sheet: Sheet, columns: Column[], rows: string[][]): void {
  for (const [name, help, index, factor] of columns) {
    const samples = rows
      .slice(0, MAX_DEVICES)
      .map((row): [Labels, number] => [{ device: row[0] ?? "" }, Number(row[index]) * factor]);
    sheet.counter(name, help, samples);
  }
}

export function addSystem(sheet: Sheet): void {
  const [load = []] = readTable("loadavg");
  for (const [index, minutes] of [1, 5, 15].entries()) {
    sheet.gauge(`ctl_node_load${minutes}`, `Load average over ${minutes} min.`, Number(load[index]));
  }
  const stat = readTable("stat");
  const ticks = valuesAfter(stat, "cpu");
  const modes = CPU_MODES.map((mode, index): [Labels, number] => [{ mode }, Number(ticks[index]) / TICKS_PER_SECOND]);
  sheet.counter("ctl_node_cpu_seconds_total", "Time of all CPUs together.", modes);
  sheet.gauge("ctl_node_cpus", "CPUs that commands may run on.", availableParallelism());
  sheet.gauge("ctl_node_boot_time_seconds", "When the node booted, since 1970.", Number(valuesAfter(stat, "btime")[0]));
  sheet.gauge("ctl_node_processes", "Processes.", readPids().length);
  const memory = readTable("meminfo");
  for (const [key, [name, help]] of Object.entries(MEMORY)) {
    sheet.gauge(name, help, Number(valuesAfter(memory, `${key}:`)[0]) * 1024);
  }
  // Each container brings an interface with a new name, and so new series.
  const interfaces = readTable("net/dev", /[: ]+/).slice(2);
  addDevices(
    sheet,
    NETWORK,
    interfaces.filter(([name = ""]) => !/^(veth|cali|lxc|tap|vnet)/.test(name)),
  );
  const isWholeDisk = ([name = ""]: string[]): boolean =>
    !/^(loop|ram|fd)\d/.test(name) && existsSync(`/sys/block/${name.replaceAll("/", "!")}`);
  const disks = readTable("diskstats").map((row) => row.slice(2));
  addDevices(sheet, DISK, disks.filter(isWholeDisk));
}
