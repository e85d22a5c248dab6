// The nice value and resource limits of a command, cut to what its account may have.
import { readFileSync } from "node:fs";
import { getPriority } from "node:os";
import type { wire } from "../../proto/messages.ts";
import { requireSystemProgram } from "./environment.ts";
import { StartError } from "./failure.ts";
import type { Account } from "./own-account.ts";

// In the kernel's order, which is that of /proc/PID/limits.
const RESOURCES =
  "cpu fsize data stack core rss nproc nofile memlock as locks sigpending msgqueue nice rtprio rttime".split(" ");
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

function ceilingOf(resource: string, account: Account): number {
  if (isAble(account, CAP_SYS_RESOURCE)) return resource === "nofile" ? Number(read("sys/fs/nr_open")) : Infinity;
  const own = read("self/limits").split("\n")[RESOURCES.indexOf(resource) + 1]?.slice(HARD_COLUMN) ?? "0";
  return own.startsWith("unlimited") ? Infinity : Number.parseInt(own, 10);
}

function limitOption({ resource = "", soft = 0, hard = 0 }: wire.Limit.$Properties, account: Account): string {
  if (!resource || !RESOURCES.includes(resource)) {
    throw new StartError(`no such resource limit: ${JSON.stringify(resource)}; use one of ${RESOURCES.join(", ")}`);
  }
  const asked = [soft ?? 0, hard ?? 0];
  if (!asked.every((value) => value >= 0)) throw new StartError(`the limit on ${resource} must be 0 or more`);
  const top = Math.min(hard ?? 0, ceilingOf(resource, account));
  const values = asked.map((value) => Math.floor(Math.min(value, top)));
  return `--${resource}=${values.map((value) => (value >= 2 ** 63 ? "unlimited" : BigInt(value))).join(":")}`;
}

/** The programs, each of which execs the next, that apply them. They run as the account. */
export function resourceLinks({ nice, limits }: wire.Spec, account: Account): string[] {
  const links: string[] = [];
  if (typeof nice === "number") {
    const own = getPriority();
    const lowest = isAble(account, CAP_SYS_NICE) ? -20 : Math.max(own, account.uid === 0 ? -20 : 0);
    const step = Math.min(19, Math.max(lowest, nice)) - own;
    if (step !== 0) links.push(requireSystemProgram("nice", "coreutils"), "-n", String(step), "--");
  }
  if (limits.length === 0) return links;
  const options = limits.map((limit) => limitOption(limit, account));
  return [...links, requireSystemProgram("prlimit", "util-linux"), ...options, "--"];
}
