// What a process started here would inherit, for one that starts on another node.
import { isUtf8 } from "node:buffer";
import { readFileSync, realpathSync, statSync } from "node:fs";
import { getPriority } from "node:os";
import { UsageError } from "../proto/errors.ts";
import { isVariableName } from "./spec.ts";
import type { Limit } from "./transport.ts";

export interface InheritedContext {
  env: Record<string, string>;
  cwd: string;
  umask: number;
  nice: number;
  limits: Limit[];
}

const OF_THE_ACCOUNT = "HOME USER LOGNAME USERNAME SHELL MAIL SUDO_.*";
const OF_THE_HOST =
  "HOST HOSTNAME HOSTTYPE MACHTYPE OSTYPE CTL_(HOME|NODE|RANK|SIZE|JOB_ID|ARRAY_INDEX|MSG_SOCKET|MSG_TOKEN)";
const OF_THE_SESSION =
  "_ PWD OLDPWD SHLVL LINES COLUMNS SSH_.* DISPLAY WAYLAND_DISPLAY XAUTHORITY ICEAUTHORITY WINDOWID SESSION_MANAGER " +
  "XDG_(RUNTIME_DIR|SESSION_.*|SEAT.*|VTNR) DBUS_.* TMUX TMUX_PANE STY WINDOW GPG_TTY GPG_AGENT_INFO KRB5CCNAME " +
  "INVOCATION_ID JOURNAL_STREAM NOTIFY_SOCKET LISTEN_(PID|FDS|FDNAMES) SYSTEMD_EXEC_PID";
const LEFT_BEHIND = new RegExp(`^(${[OF_THE_ACCOUNT, OF_THE_HOST, OF_THE_SESSION].join(" ").replaceAll(" ", "|")})$`);

/** prlimit's names, by the titles in /proc/PID/limits. */
const RESOURCES: Record<string, string> = {
  "cpu time": "cpu",
  "file size": "fsize",
  "data size": "data",
  "stack size": "stack",
  "core file size": "core",
  "resident set": "rss",
  processes: "nproc",
  "open files": "nofile",
  "locked memory": "memlock",
  "address space": "as",
  "file locks": "locks",
  "pending signals": "sigpending",
  "msgqueue size": "msgqueue",
  "nice priority": "nice",
  "realtime priority": "rtprio",
  "realtime timeout": "rttime",
};

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "latin1");
  } catch {
    // Another system than Linux, or a parent that is hidden or gone: there is nothing to carry over.
    return "";
  }
}

function limitsOf(pid: number): Limit[] {
  const amount = (text: string | undefined): number => (text === "unlimited" ? Number.POSITIVE_INFINITY : Number(text));
  const rows = readProc(`${pid}/limits`).matchAll(/^Max (.+?) +(\d+|unlimited) +(\d+|unlimited)/gm);
  return [...rows].flatMap(([, title = "", soft, hard]) => {
    const resource = RESOURCES[title];
    return resource ? [{ resource, soft: amount(soft), hard: amount(hard) }] : [];
  });
}

function ownLimits(): Limit[] {
  // Node raises its own soft limit of open files as it starts, so only the parent still shows the caller's.
  const files = limitsOf(process.ppid).find(({ resource }) => resource === "nofile");
  return limitsOf(process.pid).map((limit) =>
    files && limit.resource === "nofile" ? { ...limit, soft: Math.min(limit.soft, files.soft) } : limit,
  );
}

/** The shell's name for the folder, where it is right: what a link or an automounter leads to differs among nodes. */
function workingFolder(): string {
  const named = process.env.PWD ?? "";
  try {
    const [there, here] = [statSync(named), statSync(".")];
    if (named.startsWith("/") && there.dev === here.dev && there.ino === here.ino) return named;
  } catch {
    // PWD is unset or out of date.
  }
  try {
    return process.cwd();
  } catch {
    throw new UsageError("the working folder no longer exists: change to another, or give --cwd");
  }
}

/** Node has replaced the bytes that are not UTF-8, and the name that results could be another folder's. */
function refuseMangledFolder(cwd: string): void {
  if (!cwd.includes("\uFFFD") || isUtf8(realpathSync.native(".", "buffer"))) return;
  throw new UsageError("the working folder's name is not valid UTF-8: change to another, or give an absolute --cwd");
}

/**
 * This process's variables, but for those that `isUnwanted` names. `notice` names the ones that cannot be passed on as
 * they are, and so are left out.
 */
export function ownVariables(isUnwanted: (name: string) => boolean): { env: Record<string, string>; notice?: string } {
  // Only the kernel's copy still has the bytes that Node replaces, and the names that it does not list.
  const raw = Buffer.from(readProc("self/environ"), "latin1");
  const names = new Set([...Object.keys(process.env), ...(raw.toString().match(/(?<=^|\0)[^=\0]+/g) ?? [])]);
  const carried: [string, string][] = [];
  const lost: string[] = [];
  for (const name of [...names].filter((each) => !isUnwanted(each))) {
    const value = process.env[name];
    if (!isVariableName(name)) lost.push(`${JSON.stringify(name)} (unusable name)`);
    else if (value?.includes("\uFFFD") && !raw.includes(`${name}=${value}`)) lost.push(`${name} (not valid UTF-8)`);
    else if (value !== undefined) carried.push([name, value]);
  }
  const notice = lost.length > 0 ? `the command does not get these variables: ${lost.join(", ")}` : undefined;
  return { env: Object.fromEntries(carried), notice };
}

interface Overrides {
  env?: Record<string, string>;
  /** Carry no variable over. */
  cleanEnv?: boolean;
}

/**
 * With `cwd`, that stands in place of the working folder, which then need not exist. What has to be left out is named
 * on standard error.
 */
export function inheritedContext(
  cwd: string = workingFolder(),
  { env: given = {}, cleanEnv }: Overrides = {},
): InheritedContext {
  refuseMangledFolder(cwd);
  const { env, notice } = ownVariables((name) => cleanEnv || LEFT_BEHIND.test(name) || Object.hasOwn(given, name));
  if (notice) console.error(`ctl: ${notice}`);
  if (cwd.startsWith("/") && !cleanEnv) env.PWD = cwd;
  return { env: { ...env, ...given }, cwd, umask: process.umask(), nice: getPriority(), limits: ownLimits() };
}
