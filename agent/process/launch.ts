// Two ways from a command to a process: directly, or through a chain of small programs that each exec the next.
import { statSync } from "node:fs";
import { constants } from "node:os";
import { anchorScript } from "./anchor.ts";
import type { Child } from "./child.ts";
import type { Command } from "./command.ts";
import { findSystemProgram, LOGIN_PATH, requireSystemProgram } from "./environment.ts";
import { StartError } from "./failure.ts";
import { lookNearby } from "./nearby.ts";
import { readText } from "./output.ts";
import { ownAccount } from "./own-account.ts";
import { canSpawnInFolder, type Program, spawn } from "./spawn.ts";
import type { Stdio } from "./stdio.ts";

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
  const direct = directProgram(command);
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
  const chain = chainProgram(command);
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
  child.signalGroup(SIGKILL);
  child.release();
  if (late) throw new SlowStartError("the command was slow to start: check the node's mounts and directory service");
  throw refusal(verdict.trim(), command) ?? new StartError(await complaint(command, stdio));
}

// posix_spawn holds the agent until the exec, so it is never given a path that may be on a hung mount.
function directProgram(command: Command): Program | undefined {
  const { account, name, argv, env, folder, jobControl, umask, resources } = command;
  if (jobControl || umask !== undefined) return undefined;
  if (account !== ownAccount() || !canSpawnInFolder) return undefined;
  if (folder !== "" && lookNearby(folder) !== "present") return undefined;
  const isShell = name === account.shell || name === "/bin/sh";
  const file = isShell ? name : systemProgramOn(env.get("PATH") ?? "", name);
  if (!file) return undefined;
  const setting = { env: Array.from(env, ([key, value]) => `${key}=${value}`), folder: folder || account.home };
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

// Each variable travels as the value of a harmless one (V0, V1...), which only the last link, `env -S`, unpacks.
// So none acts on a link that is still root, none shows in an argument list, and the shell adds and drops nothing.
function chainProgram({ account, name, argv, env, folder, jobControl, umask, resources }: Command): Program {
  const steps = [PREPARE, jobControl && anchorScript(), umask !== undefined && `umask 0${umask.toString(8)}`, PROCEED];
  const carriers = Array.from(env, ([key, value], index) => `V${index}=${key}=${value}`);
  const unpack = `-i -- ${carriers.map((_, index) => `\${V${index}}`).join(" ")}`;
  const setpriv = (): string => requireSystemProgram("setpriv", "util-linux");
  const links = [
    account === ownAccount()
      ? []
      : [setpriv(), `--reuid=${account.name}`, `--regid=${account.gid}`, "--init-groups", "--"],
    ["/bin/sh", "-c", steps.filter(Boolean).join("\n"), "ctl", account.home, folder, name],
    resources,
    [requireSystemProgram("env", "coreutils"), "-S", unpack],
    // env would take such a name for one more variable; without options, setpriv only execs.
    name.includes("=") ? [setpriv(), "--"] : [],
    argv,
  ].flat();
  const [file = ""] = links;
  return { file, argv: links, env: [...carriers, `SEARCH=${env.get("PATH")}`] };
}

function refusal(verdict: string, { account, name, folder }: Command): StartError | undefined {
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
    default:
      return undefined;
  }
}

/** What a link that failed before the verdict wrote to standard error. */
async function complaint({ account }: Command, stdio: Stdio): Promise<string> {
  const pty = stdio.has(2) ? undefined : stdio.takePty();
  const text = (await readText(pty?.takeMaster() ?? stdio.take(2), 0, undefined, pty !== undefined)).trim();
  pty?.close();
  return `cannot start a process as ${account.name}: ${text || "it ended before the command ran"}`;
}
