// What a process has used, from /proc.
import { readdirSync, readFileSync } from "node:fs";
import { TICKS_PER_SECOND } from "../proto/procfs.ts";

export const sum = (numbers: number[]): number => numbers.reduce((total, each) => total + each, 0);

/** Of its living threads. From schedstat, which counts nanoseconds. */
export function cpuMs(pid: number): number {
  const ofThread = (id: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, "utf8"), 10);
  return sum(readdirSync(`/proc/${pid}/task`).map(ofThread)) / 1e6;
}

/** Of the children that it has waited for, in steps of 10 ms. */
export function childrenCpuMs(pid: number): number {
  const text = readFileSync(`/proc/${pid}/stat`, "utf8");
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  return (1000 * sum(fields.slice(13, 15).map(Number))) / TICKS_PER_SECOND;
}

/** In 10^6 bytes. Private pages are those that no other process maps. */
export function megabytes(pid: number, kind: "resident" | "private"): number {
  const pattern = kind === "resident" ? /^Rss: +(\d+)/gm : /^Private_(?:Clean|Dirty): +(\d+)/gm;
  const lines = readFileSync(`/proc/${pid}/smaps_rollup`, "utf8").matchAll(pattern);
  return (sum([...lines].map((line) => Number(line[1]))) * 1024) / 1e6;
}

/** The processes whose command lines hold all of these texts. */
export function processesWith(...texts: string[]): number[] {
  const matches = (pid: number): boolean => {
    try {
      const line = readFileSync(`/proc/${pid}/cmdline`, "utf8");
      return texts.every((text) => line.includes(text));
    } catch {
      // It has ended since the listing.
      return false;
    }
  };
  return readdirSync("/proc")
    .map(Number)
    .filter((pid) => pid > 0 && matches(pid));
}
