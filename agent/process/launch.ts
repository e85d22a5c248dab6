// Three ways from a command to a process: directly; through a chain of small programs that each exec the next; or, on a
// node that lacks those programs, through Node.
import { statSync } from "node:fs";
import { constants } from "node:os";
import { looksLikeUid } from "./account.ts";
import { anchorScript, LIFELINE_FD } from "./anchor.ts";
import type { Child } from "./child.ts";
import type { Command } from "./command.ts";
import { findSystemProgram, LOGIN_PATH } from "./environment.ts";
import { StartError, toStartError } from "./failure.ts";
import { lookNearby } from "./nearby.ts";
import { becomeCommand, inOwnGroup, NODE_ENV } from "./node-tools.ts";
import { readText } from "./output.ts";
import { ownAccount } from "./own-account.ts";
import { canSpawnInFolder, type Program, spawn } from "./spawn.ts";
import type { Stdio } from "./stdio.ts";
import { diedOfShortage, finish, hasTools, shortage, type Tool } from "./tools.ts";

/** Preparing the process took too long, and the command never ran. */
export class SlowStartError extends StartError {}

// Runs as the account, with the arguments HOME FOLDER NAME NEXT..., and writes its verdict to descriptor 3.
const PREPARE = `
refuse() { echo "$1" >&3; exit 126; }
if [ -z "$2" ]; then cd -P "$1" 2>/dev/null || cd /
elif ! cd -P "$2" 2>/dev/null; then
  [ -d "$2" ] && refuse closed-folder
  above=$2; while [ -n "$above" ] && [ ! -e "$above" ]; do above=\${above%/*}; done
  [ -d "$above/" ] && [ ! -x "$above/" ] && refuse closed-folder
  refuse no-folder
fi
verdict=not-found
try() { [ -e "$1" ] && verdict=not-executable && [ -f "$1" ] && [ -x "$1" ] && verdict=ready; }
case $3 in
  */*) try "$3" ;;
  *) set -f; IFS=:; search=$SEARCH:; for folder in $search; do try "\${folder:-.}/$3" && break; done ;;
esac
[ $verdict = ready ] || refuse $verdict`;
const PROCEED = 'shift 3; echo ready >&3 && exec "$@" 3>&-';
// These must act on the command alone.
const LOADER_VARIABLE = /^(LD_|MALLOC_|GLIBC_)/;
const VERDICT_FD = 3;
const EXEC_FAILED = 126;
const { SIGCONT, SIGKILL, SIGSTOP } = constants.signals;

/**
 * Starts the command, and closes the child's ends of `stdio`. `mayStart` is asked right before each attempt to spawn;
 * if it says no, the result is undefined.
 */
export async function launch(
  command: Command,
  stdio: Stdio,
  limitMs: number,
  mayStart: () => boolean,
): Promise<Child | undefined> {
  const setters = settersOf(command);
  const direct = (setters.length === 0 || (await hasTools(setters))) && directProgram(command);
  if (direct) {
    if (!mayStart()) return undefined;
    try {
      const child = spawn(direct, stdio.theirs, stdio.terminal);
      stdio.closeTheirs();
      return child;
    } catch {
      // Nothing ran. The chain copes with a missing home or a script without "#!", and names any other cause.
    }
  }
  const chain = (await hasTools(toolsFor(command))) ? chainProgram(command) : nodeProgram(command);
  stdio.addPipe("write");
  if (command.jobControl) stdio.addPipe("read");
  if (!mayStart()) return undefined;
  const child = spawn(chain, stdio.theirs, stdio.terminal);
  stdio.closeTheirs();
  let late = false;
  const verdict = await readText(stdio.take(VERDICT_FD), limitMs, () => {
    late = true;
    // Holds it still while the pipe is read one last time: the command may have begun just now.
    child.signalGroup(SIGSTOP);
  });
  if (verdict === "ready\n") {
    if (late) child.signalGroup(SIGCONT);
    return child;
  }
  if (late) child.signalGroup(SIGKILL);
  const exit = await finish(child);
  if (late) throw new SlowStartError("the command was slow to start: check the node's mounts and directory service");
  if (verdict !== "") throw refusal(verdict.trim().split("\n").at(-1) ?? "", command);
  const said = await complaint(stdio);
  // setpriv's exec fails once the account is past `ulimit -u`.
  if (diedOfShortage(exit) || exit?.code === EXEC_FAILED) throw shortage(`starting as ${command.account.name}`);
  throw new StartError(
    `cannot start a process as ${command.account.name}: ${said || "it ended before the command ran"}`,
  );
}

const pathOf = (tool: Tool): string => findSystemProgram(tool) ?? tool;

function settersOf({ resources: { niceStep, limits } }: Command): Tool[] {
  const tools: Tool[] = [];
  if (niceStep !== 0) tools.push("nice");
  if (limits.length > 0) tools.push("prlimit");
  return tools;
}

function toolsFor(command: Command): Tool[] {
  const tools: Tool[] = ["env", ...settersOf(command)];
  if (command.account !== ownAccount()) tools.push("setpriv");
  if (command.jobControl) tools.push("timeout");
  if (command.name.includes("=")) tools.push("nice");
  return tools;
}

/** The programs that set the nice value and limits. They run as the account. */
function resourceLinks({ resources: { niceStep, limits } }: Command): string[] {
  const options = limits.map(({ resource, soft, hard }) => `--${resource}=${soft}:${hard}`);
  return [
    ...(niceStep === 0 ? [] : [pathOf("nice"), "-n", String(niceStep), "--"]),
    ...(limits.length === 0 ? [] : [pathOf("prlimit"), ...options, "--"]),
  ];
}

// posix_spawn holds the agent until the exec, so it is never given a path that may be on a hung mount.
function directProgram(command: Command): Program | undefined {
  const { account, name, argv, env, folder, jobControl, umask } = command;
  if (jobControl || umask !== undefined) return undefined;
  if (account !== ownAccount() || !canSpawnInFolder) return undefined;
  if (folder !== "" && lookNearby(folder) !== "present") return undefined;
  const isShell = name === account.shell || name === "/bin/sh";
  const file = isShell ? name : systemProgramOn(env.get("PATH") ?? "", name);
  if (!file) return undefined;
  const setting = { env: Array.from(env, ([key, value]) => `${key}=${value}`), folder: folder || account.home };
  const resources = resourceLinks(command);
  const [link] = resources;
  if (!link) return { file, argv, ...setting };
  // nice and prlimit hand the environment on as it is, but could not report a failed exec as a failure to start.
  if (!isShell || !isRunnable(file) || [...env.keys()].some((key) => LOADER_VARIABLE.test(key))) return undefined;
  return { file: link, argv: [...resources, ...argv], ...setting };
}

function isRunnable(file: string): boolean {
  if (lookNearby(file) !== "present") return false;
  const stats = statSync(file, { throwIfNoEntry: false });
  return stats?.isFile() === true && (stats.mode & 0o111) === 0o111;
}

/** What `name` means on `path`, if that is surely one of the system's programs. Another's interpreter may be anywhere. */
function systemProgramOn(path: string, name: string): string | undefined {
  if (name.includes("/")) return undefined;
  if (path === LOGIN_PATH) return findSystemProgram(name);
  for (const folder of path.split(":")) {
    const found = lookNearby(`${folder || "."}/${name}`);
    if (found === "absent") continue;
    return found === "present" && LOGIN_PATH.split(":").includes(folder) ? `${folder}/${name}` : undefined;
  }
  return undefined;
}

// Each variable travels as the value of a harmless one (V0, V1...), which only the last link unpacks. So none acts on
// a link that is still root, none shows in an argument list, and the shell adds and drops nothing.
function carriersOf({ env }: Command): string[] {
  return [...Array.from(env, ([key, value], index) => `V${index}=${key}=${value}`), `SEARCH=${env.get("PATH")}`];
}

function chainProgram(command: Command): Program {
  const { account, name, argv, env, folder, jobControl, umask } = command;
  const anchor = jobControl && anchorScript([pathOf("timeout"), "0"]);
  const steps = [PREPARE, anchor, umask !== undefined && `umask 0${umask.toString(8)}`, PROCEED];
  const unpack = `-i -- ${Array.from(env, (_, index) => `\${V${index}}`).join(" ")}`;
  // setpriv tries bare digits as a name first, and then as a number. With a plus they are only a number.
  const user = looksLikeUid(account.name) ? `+${account.uid}` : account.name;
  const links = [
    account === ownAccount()
      ? []
      : [pathOf("setpriv"), `--reuid=${user}`, `--regid=+${account.gid}`, "--init-groups", "--"],
    ["/bin/sh", "-c", steps.filter(Boolean).join("\n"), "ctl", account.home, folder, name],
    resourceLinks(command),
    [pathOf("env"), "-S", unpack],
    // env would take such a name for one more variable.
    name.includes("=") ? [pathOf("nice"), "-n", "0", "--"] : [],
    argv,
  ].flat();
  return { file: links[0] ?? "", argv: links, env: carriersOf(command) };
}

function nodeProgram(command: Command): Program {
  const anchor = command.jobControl
    ? ["/bin/sh", "-c", `${anchorScript(inOwnGroup(LIFELINE_FD))}\nexec "$@"`, "ctl"]
    : [];
  const argv = [...anchor, ...becomeCommand(command)];
  return { file: argv[0] ?? "", argv, env: [...NODE_ENV, ...carriersOf(command)] };
}

function refusal(verdict: string, { account, name, folder }: Command): StartError {
  switch (verdict) {
    case "no-folder":
      return new StartError(`no such folder: ${folder}`);
    case "closed-folder":
      return new StartError(`${account.name} may not enter the folder ${folder}`);
    case "not-found":
      return new StartError(`command not found: ${name}`, 127);
    case "not-executable":
      return new StartError(`not executable by ${account.name}: ${name}`);
    case "no-anchor":
      return new StartError(`cannot set up job control: ${account.name} may have too many processes (ulimit -u)`);
    default: {
      const [, code, ...words] = verdict.split(" ");
      return toStartError(Object.assign(new Error(`${words.join(" ")} (${code})`), { code }));
    }
  }
}

/** What a link that failed before the verdict wrote to standard error. */
async function complaint(stdio: Stdio): Promise<string> {
  const pty = stdio.has(2) ? undefined : stdio.takePty();
  const text = (await readText(pty?.takeMaster() ?? stdio.take(2), 0, undefined, pty !== undefined)).trim();
  pty?.close();
  return text;
}
