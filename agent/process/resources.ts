// The nice value and resource limits of a command, cut to what its account may have.
import { readFileSync } from "node:fs";
import { getPriority } from "node:os";
import type { wire } from "../../proto/messages.ts";
import { StartError } from "./failure.ts";
import type { Account } from "./own-account.ts";

/** Where a command differs from the agent. An amount is digits, or "unlimited". */
export interface Resources {
  niceStep: number;
  limits: { resource: string; soft: string; hard: string }[];
}

/** In the kernel's order, which is that of /proc/PID/limits. */
export const RESOURCES: string[] =
  "cpu fsize data stack core rss nproc nofile memlock as locks sigpending msgqueue nice rtprio rttime".split(" ");
const SOFT_COLUMN = 26;
const HARD_COLUMN = 47;
const CAP_SYS_NICE = 23n;
const CAP_SYS_RESOURCE = 24n;

const read = (file: string): string => readFileSync(`/proc/${file}`, "utf8");

/** Root in a container often lacks a capability, or has it only over its own namespace. */
function isAble(account: Account, capability: bigint): boolean {
  if (account.uid !== 0) return false;
  const effective = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(read("self/status"))?.[1] ?? 0}`);
  try {
    return ((effective >> capability) & 1n) === 1n && read("self/uid_map").includes("4294967295");
  } catch {
    // The file is missing only where the kernel has no user namespaces.
    return true;
  }
}

function amountAt(row: string, column: number): number {
  return row.startsWith("unlimited", column) ? Infinity : Number.parseInt(row.slice(column), 10);
}

function ceilingOf(resource: string, ownHard: number, mayRaise: () => boolean): number {
  if (!mayRaise()) return ownHard;
  return resource === "nofile" ? Number(read("sys/fs/nr_open")) : Infinity;
}

/** Nothing for a limit that the command inherits anyway. `rows` are the lines of our own /proc/PID/limits. */
function cutLimit(limit: wire.Limit.$Properties, rows: string[], mayRaise: () => boolean): Resources["limits"] {
  const { resource = "", soft = 0, hard = 0 } = limit;
  if (!resource || !RESOURCES.includes(resource)) {
    throw new StartError(`no such resource limit: ${JSON.stringify(resource)}; use one of ${RESOURCES.join(", ")}`);
  }
  const asked = [soft ?? 0, hard ?? 0];
  if (!asked.every((value) => value >= 0)) throw new StartError(`the limit on ${resource} must be 0 or more`);
  const row = rows[RESOURCES.indexOf(resource) + 1] ?? "";
  const own = [amountAt(row, SOFT_COLUMN) || 0, amountAt(row, HARD_COLUMN) || 0];
  const isOwn = (values: number[]): boolean => values.every((value, index) => value === own[index]);
  if (isOwn(asked)) return [];
  const top = Math.min(hard ?? 0, ceilingOf(resource, own[1] ?? 0, mayRaise));
  const values = asked.map((value) => Math.floor(Math.min(value, top)));
  if (isOwn(values)) return [];
  const [lower = "", upper = ""] = values.map((value) => (value >= 2 ** 63 ? "unlimited" : `${BigInt(value)}`));
  return [{ resource, soft: lower, hard: upper }];
}

let umask: number | undefined;

/** Read once, since ctl never changes it. `process.umask()` would clear it for a moment, for all threads. */
export function ownUmask(): number {
  umask ??= Number.parseInt(/^Umask:\s*(\d+)/m.exec(read("self/status"))?.[1] ?? "", 8);
  return umask;
}

function stepTo(nice: wire.Spec["nice"], account: Account): number {
  if (typeof nice !== "number") return 0;
  const own = getPriority();
  // Only root may keep a negative value.
  if (nice === own && own >= 0) return 0;
  const lowest = isAble(account, CAP_SYS_NICE) ? -20 : Math.max(own, account.uid === 0 ? -20 : 0);
  return Math.min(19, Math.max(lowest, nice)) - own;
}

export function resourcesOf({ nice, limits }: wire.Spec, account: Account): Resources {
  const rows = limits.length > 0 ? read("self/limits").split("\n") : [];
  let able: boolean | undefined;
  const mayRaise = (): boolean => (able ??= isAble(account, CAP_SYS_RESOURCE));
  // The last of each resource counts.
  const byResource = new Map(limits.map((limit) => [limit.resource, cutLimit(limit, rows, mayRaise)]));
  return { niceStep: stepTo(nice, account), limits: [...byResource.values()].flat() };
}
