// What a process started here would inherit, for one that starts on another node.
import { readFileSync, statSync } from "node:fs";
import { getPriority } from "node:os";
import { UsageError } from "../proto/errors.ts";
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

/** With `cwd`, that stands in place of the working folder, which then need not exist. */
export function inheritedContext(cwd: string = workingFolder()): InheritedContext {
  const carried = Object.entries(process.env).flatMap(([name, value = ""]): [string, string][] =>
    /^[A-Za-z_]\w*$/.test(name) && !LEFT_BEHIND.test(name) ? [[name, value]] : [],
  );
  if (cwd.startsWith("/")) carried.push(["PWD", cwd]);
  return { env: Object.fromEntries(carried), cwd, umask: process.umask(), nice: getPriority(), limits: ownLimits() };
}
