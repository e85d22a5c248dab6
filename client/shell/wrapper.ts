// The POSIX shell script that runs one command on a node, and reports on it in records within its output:
//   begin               on both streams: what came before is not the command's
//   started PID         the wrapper's pid; standard input is free from here on
//   refused CAUSE       the command could not start
//   closed              the command has closed its input
//   status N [SIGNAL]   how the command ended
//   exit [late]         on both streams, after the command's output; `late` after a timeout
//   swept PID...        a timeout has ended the tree, but for these
import type { Launch, ProcessSpec, Target } from "../transport.ts";
import { treeFunctions } from "./control.ts";
import { type Identity, OUTLIVED, quote, relay } from "./words.ts";

const BOURNE_SHELLS = "sh|ash|dash|bash|rbash|ksh|ksh93|mksh|oksh|pdksh|zsh|yash";

function chooseProgram(command: ProcessSpec["command"]): string {
  if (typeof command !== "string") return `set -- ${command.map(quote).join(" ")}`;
  // The space keeps a line that begins like an option from being read as one.
  return `case \${SHELL##*/} in ${BOURNE_SHELLS}) ctl_shell=$SHELL;; *) ctl_shell=/bin/sh;; esac
set -- "$ctl_shell" -c ${quote(command.replace(/^[-+]/, " $&"))}`;
}

/** Becomes the command. SHLVL keeps bash from taking itself for sshd's shell, and reading ~/.bashrc again. */
function become({ id }: Identity, { node, rank }: Target, { spec, size }: Launch): string {
  const env = { ...spec.env, CTL_NODE: node, CTL_RANK: `${rank}`, CTL_SIZE: `${size}`, CTL_TREE: id };
  const variables = Object.entries(env).map(([key, value]) => quote(`${key}=${value}`));
  const folder = spec.cwd && quote(spec.cwd.startsWith("/") ? spec.cwd : `./${spec.cwd}`);
  return `${chooseProgram(spec.command)}
${folder ? `cd ${folder} 2>/dev/null || { ctl_say refused folder; exit 126; }` : ""}
export SHLVL=1 ${variables.join(" ")}
case $1 in */*) [ -e "$1" ];; *) command -v -- "$1" >/dev/null;; esac || { ctl_say refused missing; exit 127; }
case $1 in */*) [ -f "$1" ] && [ -x "$1" ];; esac || { ctl_say refused program; exit 126; }
trap - ${OUTLIVED}
ctl_say started $$
exec "$@" >&4 2>&5 3<&- 4>&- 5>&-`;
}

/** Leaves the pid of its `sleep` in `ctl_timer`. It writes only once the tree has ended, because a write may block. */
function timer(id: string, timeoutMs: number): string {
  const seconds = timeoutMs / 1000;
  const whole = Math.ceil(seconds);
  return `${treeFunctions(id)}
trap 'ctl_late=late ctl_timer=' VTALRM
ctl_limit=${whole}
${seconds === whole ? "" : `sleep 0.0 && ctl_limit=${seconds.toFixed(3)}`}
ctl_timer=$({
  sleep $ctl_limit >/dev/null 4>&- 5>&- &
  echo $!
  exec >/dev/null
  wait $! && ctl_find $$ && kill -s VTALRM $$ && { ctl_terminate; ctl_say swept $ctl_left; }
} 3<&- &)`;
}

/**
 * One compound command, so that nothing runs unless all of it has arrived. The command runs in the foreground, since
 * a background process ignores SIGINT. A shell gives 143 for both `exit 143` and SIGTERM, but remarks only on the
 * signal: a pipe catches the remark, which bash would not make within `$(...)`. Without input, standard input stays
 * open for the scripts of control.ts.
 */
export function wrapperScript(identity: Identity, target: Target, launch: Launch): string {
  const { id, token } = identity;
  const { timeoutMs } = launch.spec;
  const listen = `{ exec >/dev/null 4>&- 5>&-; read -r ctl_line && exec /bin/sh -s ${id}; } <&3 &`;
  // The relay is nobody's job, so it is not waited for. It reports through a descriptor that holds the channel open,
  // but the client ends the input as soon as the command has exited.
  const feed = `{ exec 2>/dev/null 5>&-; { ${relay(id)}; exec >&-; ctl_say closed; } <&3 & } |`;
  return `{
exec 3<&0 4>&1 5>&2 2>/dev/null
trap '' ${OUTLIVED}
ctl_late= ctl_timer=
ctl_say() { printf '\\036%s %s\\n' ${token} "$*" >&4; }
ctl_say begin; ctl_say begin 4>&5
${timeoutMs ? timer(id, timeoutMs) : ""}
${launch.input ? "" : listen}
ctl_run() {
${become(identity, target, launch)}
}
{ ${launch.input ? feed : ""} (ctl_run 2>&5); echo $?; } 2>&1 </dev/null | {
  ctl_status= ctl_remark= ctl_signal=
  while read -r ctl_line; do ctl_remark=$ctl_remark$ctl_status ctl_status=$ctl_line; done
  [ -n "$ctl_remark" ] && [ "$ctl_status" -gt 128 ] && ctl_signal=SIG$(kill -l $ctl_status)
  ctl_say status "$ctl_status" $ctl_signal
}
[ -z "$ctl_timer" ] || kill -s KILL $ctl_timer
ctl_say exit $ctl_late; ctl_say exit 4>&5
exit 0
}
`;
}
