// The POSIX shell script that runs one command on a node, and reports on it in records within its output:
//   begin               on both streams: what came before is not the command's
//   started PID [PID [TTY]]  the wrapper's pid and the command's; standard input is free from here on
//   stopped [N]         the command has stopped, by this signal
//   waits               it is still stopped
//   stderr HEX          on a terminal, a piece of the stream that is kept apart from it
//   refused CAUSE       the command could not start
//   closed              the command has closed its input
//   status N [SIGNAL]   how the command ended
//   exit [late]         on both streams, after the command's output; `late` after a timeout
//   swept PID...        a timeout has ended the tree, but for these
import { quote } from "../../proto/quoting.ts";
import type { Relay } from "../messages/relay.ts";
import type { Launch, Target, TerminalSpec } from "../transport.ts";
import { treeFunctions } from "./control.ts";
import { chooseProgram, inherit } from "./settings.ts";
import { encodeStderr, FOREGROUND, setUpTerminal } from "./terminal.ts";
import { packVariables, unpackVariables } from "./variables.ts";
import { type Identity, OUTLIVED, relay } from "./words.ts";

/** Becomes the command. SHLVL keeps bash from taking itself for sshd's shell, and reading ~/.bashrc again. */
function become({ id }: Identity, { node, rank }: Target, { spec, size }: Launch): string {
  const term = spec.terminal && { TERM: spec.terminal.term };
  const env = {
    ...packVariables(spec.env),
    ...term,
    CTL_NODE: node,
    CTL_RANK: `${rank}`,
    CTL_SIZE: `${size}`,
    CTL_TREE: id,
  };
  const variables = Object.entries(env).map(([key, value]) => quote(`${key}=${value}`));
  const folder = spec.cwd && quote(spec.cwd.startsWith("/") ? spec.cwd : `./${spec.cwd}`);
  const agent = `[ -S "$SSH_AUTH_SOCK" ] || { ctl_say refused agent; exit 126; }; ctl_agent=$SSH_AUTH_SOCK`;
  return `${spec.terminal || spec.jobControl ? `ctl_pid=$(exec /bin/sh -c 'echo $PPID')` : "ctl_pid="}
${spec.jobControl ? "echo $ctl_pid" : ""}
${spec.sshAgent ? agent : ""}
${chooseProgram(spec.command)}
${inherit(spec)}
${unpackVariables(spec.env)}
${folder ? `cd ${folder} 2>/dev/null || { ctl_say refused folder; exit 126; }` : ""}
export SHLVL=1 ${variables.join(" ")} ${spec.sshAgent ? '"SSH_AUTH_SOCK=$ctl_agent"' : ""}
case $1 in */*) [ -e "$1" ];; *) command -v -- "$1" >/dev/null;; esac || { ctl_say refused missing; exit 127; }
case $1 in */*) [ -f "$1" ] && [ -x "$1" ];; esac || { ctl_say refused program; exit 126; }
trap - ${OUTLIVED}
ctl_say started $$ $ctl_pid $ctl_tty
exec $ctl_before "$@" >&4 2>&5 3<&- 4>&- 5>&-`;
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
 * A shell cannot wait for a stop, so this looks for one. The count of context switches tells a new stop from the
 * last. Linux ends the `stat` line with the signal. Once the client has gone, nobody else would wake a stopped command.
 */
function watchForStops(id: string): string {
  return `read -r ctl_pid
{
  export CTL_OWN=${id}; ctl_seen=
  ctl_stopped() {
    if [ -r /proc/self/stat ]; then read -r ctl_stat </proc/$ctl_pid/stat; else ctl_stat=$(ps -o stat= -p $ctl_pid); fi || exit
    case \${ctl_stat##*) } in T*) ;; *) ctl_seen=; false;; esac
  }
  while sleep 0.2 4>&- || sleep 1 4>&-; do
    ctl_stopped && ctl_count=x$(grep ctxt /proc/$ctl_pid/status) && ctl_stopped || continue
    [ "$ctl_count" = "$ctl_seen" ] || ctl_say stopped \${ctl_stat##* }
    ctl_seen=$ctl_count
    ctl_say waits || { kill -s HUP 0; kill -s CONT 0; }
  done
} >/dev/null 3<&- 5>&- &
ctl_watcher=$!`;
}

/**
 * The command runs in the foreground, since a background process ignores SIGINT. A shell gives 143 for both
 * `exit 143` and SIGTERM, but remarks only on the signal: a pipe catches the remark, which bash would not make within
 * `$(...)`. It makes none on SIGINT, so we make our own if a terminal has sent that.
 */
function runAndReport(id: string, { spec: { terminal, jobControl }, input }: Launch): string {
  // The relay is nobody's job, so it is not waited for. It reports through a descriptor that holds the channel open,
  // but the client ends the input as soon as the command has exited.
  const feed = `{ exec 2>/dev/null 5>&-; { ${relay(id)}; exec >&-; ctl_say closed; } <&3 & } |`;
  const onPipes = `${input ? feed : ""} (ctl_run 2>&5); echo $?`;
  const onTerminal = `ctl_heard=; trap ctl_heard=INT INT; (ctl_run <&3 2>&5); ctl_status=$?
  [ $ctl_status$ctl_heard != 130INT ] || echo Interrupt; echo $ctl_status`;
  // A late Ctrl-C would discard the last records, and Ctrl-S would hold them.
  const quieten = "stty -isig -ixon -echo <&3";
  return `{ ${terminal ? onTerminal : onPipes}; } 2>&1 </dev/null | {
  ${jobControl ? watchForStops(id) : ""}
  ctl_status= ctl_remark= ctl_signal=
  while read -r ctl_line; do ctl_remark=$ctl_remark$ctl_status ctl_status=$ctl_line; done
  ${jobControl ? "kill -s KILL $ctl_watcher" : ""}
  ${terminal ? quieten : ""}
  [ -n "$ctl_remark" ] && [ "$ctl_status" -gt 128 ] && ctl_signal=SIG$(kill -l $ctl_status)
  ctl_say status "$ctl_status" $ctl_signal
}`;
}

interface Stages {
  begin: string;
  run: string;
  end: string;
}

/** Without input, standard input stays open for the scripts of control.ts. */
function withPipes(id: string, launch: Launch): Stages {
  const listen = `{ exec >/dev/null 4>&- 5>&-; read -r ctl_line && exec /bin/sh -s ${id}; } <&3 &`;
  return {
    begin: "ctl_say begin 4>&5",
    run: `${launch.input ? "" : listen}\n${runAndReport(id, launch)}`,
    end: "ctl_say exit 4>&5",
  };
}

function withTerminal(id: string, launch: Launch, terminal: TerminalSpec): Stages {
  const together = runAndReport(id, launch);
  const apart = `{ ctl_say begin 4>&5; ${together}; ctl_say exit 4>&5; } 5>&1 >/dev/null |
  { exec 3<&0 5>&-; { ${encodeStderr(id)}; } <&3 >/dev/null & }`;
  return {
    begin: `${setUpTerminal(terminal)}\nctl_tty=$(tty)`,
    run: `ctl_job() { trap '' ${OUTLIVED}; exec 2>/dev/null; ${terminal.separateStderr ? apart : together}; }
${FOREGROUND}`,
    // The client hangs up once it has all of standard error.
    end: terminal.separateStderr ? `export CTL_OWN=${id}; while sleep 1; do :; done` : "",
  };
}

/** sshd has answered the request for the socket by now. */
function offerMessages(messages: Relay | undefined): string {
  if (!messages) return "unset CTL_MSG_SOCKET CTL_MSG_TOKEN";
  const { path, token, forwarded } = messages;
  const variables = `export CTL_MSG_TOKEN=${token} CTL_MSG_SOCKET=${path}`;
  if (!forwarded) return variables;
  return `${variables}; if [ -S ${path} ] && [ -O ${path} ]; then trap 'rm -f ${path}' EXIT; else CTL_MSG_SOCKET=; fi`;
}

/** One compound command, so that nothing runs unless all of it has arrived. */
export function wrapperScript(identity: Identity, target: Target, launch: Launch, messages?: Relay): string {
  const { id, token } = identity;
  const { timeoutMs, terminal } = launch.spec;
  const { begin, run, end } = terminal ? withTerminal(id, launch, terminal) : withPipes(id, launch);
  return `{
${terminal ? "exec >&4 2>&4" : ""}
exec 3<&0 4>&1 5>&2 2>/dev/null
trap '' ${OUTLIVED}
ctl_late= ctl_timer= ctl_tty=
ctl_say() { printf '\\036%s %s\\037' ${token} "$*" >&4; }
${begin}
ctl_say begin
${timeoutMs ? timer(id, timeoutMs) : ""}
${offerMessages(messages)}
ctl_run() {
${become(identity, target, launch)}
}
${run}
[ -z "$ctl_timer" ] || kill -s KILL $ctl_timer
ctl_say exit $ctl_late
${end}
exit 0
}
`;
}
