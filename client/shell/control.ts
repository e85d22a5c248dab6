// Scripts that signal or end what a wrapper started. They touch nothing unless the wrapper is still there, so a
// reused pid, or a name that leads to another machine the second time, does no harm.

import { quote } from "../../proto/quoting.ts";
import { setSize } from "./terminal.ts";

/** What the wrapper has said of itself. The command's pid is known with a terminal or job control. */
export interface Started {
  id: string;
  wrapper: number;
  command?: number;
  tty?: string;
}

// Reads `P pid parent group`, and the /proc files that show who carries the mark and who is not one of our own.
const MEMBERS = `
/^P / { parent[$2] = $3; group[$2] = $4; next }
/^own/ { split($0, path, "/"); own[path[3]] = 1 }
/^\\/proc/ { split($0, path, "/"); if (path[4] == "environ") member[path[3]] = 1; else foreign[path[3]] = 1 }
END {
  for (n = split(known, pids, " "); n > 0; n--) member[pids[n]] = 1
  for (pid in group) if (group[pid] == leader && pid in foreign && !(pid in own)) member[pid] = 1
  do {
    more = 0
    for (pid in parent) if (!(pid in member) && parent[pid] in member) more = member[pid] = 1
  } while (more)
  for (pid in member) if (pid in parent) printf "%s ", pid
}`;

/** `ctl_find PID` must succeed before the other functions are called. `ctl_left` holds the survivors. */
export function treeFunctions(id: string): string {
  return `
if [ -r /proc/self/stat ]; then
  ctl_pgid() { sed 's/.*) . [0-9]* //; s/ .*//' /proc/$1/stat; }
  ctl_group() { grep -q ${id} /proc/$1/cmdline && ctl_pgid $1; }
  ctl_table() {
    cat /proc/[0-9]*/stat | sed -n 's/^\\([0-9]*\\) .*) [^ZX] \\([0-9]*\\) [0-9]* \\([0-9]*\\) .*/P \\1 \\2 \\3/p'
    grep -l 'CTL_TREE=${id}' /proc/[0-9]*/environ
    grep -l 'CTL_OWN=${id}' /proc/[0-9]*/environ | sed 's/^/own/'
    grep -L ${id} /proc/[0-9]*/cmdline
  }
else
  ctl_pgid() { ps -o pgid= -p $1 | tr -d ' '; }
  ctl_group() { ps -ww -o pgid= -o args= -p $1 | awk '/${id}/ { print $1 }'; }
  ctl_table() {
    ps -A -ww -o pid= -o ppid= -o pgid= -o stat= -o args= |
      awk '$4 !~ /Z/ && $5 != "ps" && !/${id}/ { print "P", $1, $2, $3; print "/proc/" $1 "/cmdline" }'
  }
fi
ctl_find() { export LC_ALL=C; ctl_left=; ctl_leader=$(ctl_group $1) && [ "$ctl_leader" -gt 1 ]; }
ctl_scan() {
  ctl_left=$(ctl_table | awk -v id=${id} -v leader=$ctl_leader -v known="$ctl_left" '${MEMBERS}')
  [ -n "$ctl_left" ]
}
ctl_kill() {
  for ctl_round in 1 2 3 4 5; do
    ctl_scan || return 0
    kill -s STOP $ctl_left
    ctl_scan
    kill -s KILL $ctl_left
    sleep 0.1 || sleep 1
  done
  ctl_scan
}
ctl_terminate() {
  ctl_scan || return 0
  kill -s TERM $ctl_left
  kill -s CONT $ctl_left
  for ctl_pause in 0.05 0.15 0.3 0.5 1; do
    sleep $ctl_pause || { sleep 2; break; }
    ctl_scan || return 0
  done
  ctl_kill
}`;
}

function controlScript({ id, wrapper }: Started, action: string): string {
  return `{ ${treeFunctions(id)}\nctl_find ${wrapper} && { ${action}; }; } >/dev/null 2>&1\n`;
}

/** In an orphaned group SIGTSTP stops nobody. SIGSTOP follows it, but not to our own processes, nor if it is ignored. */
function suspend(command: number): string {
  return `grep -q '^SigIgn:.*[89a-f]....$' /proc/${command}/status || {
  ctl_target=$ctl_leader ctl_leader=none ctl_left=${command}
  ctl_scan
  kill -s STOP ${command} && for ctl_pid in $ctl_left; do
    [ "$(ctl_pgid $ctl_pid)" != $ctl_target ] || kill -s STOP $ctl_pid || :
  done
}`;
}

/** Sends a signal, by its Linux name, to the process group. `wake` is for one that a stopped process must hear. */
export function signalScript(started: Started, signal: string, wake: boolean): string {
  const { wrapper, command, tty } = started;
  const names = [signal.replace(/^SIG/, ""), ...(wake ? ["CONT"] : [])];
  // The one spelling for a group that all shells know: dash needs `--` after `-s`, and busybox refuses it.
  const steps = names.map((name) => `kill -${name} -$ctl_leader`);
  if (tty) steps.unshift(`ctl_leader=$(ctl_pgid ${command})`, '[ "$ctl_leader" -gt 1 ]');
  if (tty && names.includes("CONT")) steps.push(`kill -s CONT ${wrapper}`);
  if (!tty && command && signal === "SIGTSTP") steps.push(`{ ${suspend(command)}; }`);
  return controlScript(started, steps.join(" && "));
}

export function killScript(started: Started): string {
  return controlScript(started, `ctl_kill; kill -s CONT ${started.wrapper}; :`);
}

export function resizeScript(started: Started, columns: number, rows: number): string {
  return controlScript(started, `${setSize(columns, rows)} <${quote(started.tty ?? "")}`);
}
