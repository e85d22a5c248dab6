// Scripts that signal or end what a wrapper started. They touch nothing unless the wrapper is still there, so a
// reused pid, or a name that leads to another machine the second time, does no harm.

// Reads `P pid parent group`, and the /proc files that show who carries the mark and who is not one of our own.
const MEMBERS = `
/^P / { parent[$2] = $3; group[$2] = $4; next }
/^\\/proc/ { split($0, path, "/"); if (path[4] == "environ") member[path[3]] = 1; else foreign[path[3]] = 1 }
END {
  for (n = split(known, pids, " "); n > 0; n--) member[pids[n]] = 1
  for (pid in group) if (group[pid] == leader && pid in foreign) member[pid] = 1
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
  ctl_group() { grep -q ${id} /proc/$1/cmdline && sed 's/.*) . [0-9]* //; s/ .*//' /proc/$1/stat; }
  ctl_table() {
    cat /proc/[0-9]*/stat | sed -n 's/^\\([0-9]*\\) .*) [^ZX] \\([0-9]*\\) [0-9]* \\([0-9]*\\) .*/P \\1 \\2 \\3/p'
    grep -l 'CTL_TREE=${id}' /proc/[0-9]*/environ
    grep -L ${id} /proc/[0-9]*/cmdline
  }
else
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

/** Sends a signal, by its Linux name, to the process group. `wake` is for one that a stopped process must hear. */
export function signalScript(id: string, pid: number, signal: string, wake: boolean): string {
  const signals = [signal.replace(/^SIG/, ""), ...(wake ? ["CONT"] : [])];
  const send = signals.map((name) => `kill -s ${name} -- -$ctl_leader`).join("; ");
  return `{ ${treeFunctions(id)}\nctl_find ${pid} && { ${send}; }; } >/dev/null 2>&1\n`;
}

export function killScript(id: string, pid: number): string {
  return `{ ${treeFunctions(id)}\nctl_find ${pid} && ctl_kill; } >/dev/null 2>&1\n`;
}
