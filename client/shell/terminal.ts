// The parts of the wrapper that a command on a terminal needs. ssh offers one stream there, so all shares it.
import { quote } from "../../proto/quoting.ts";
import type { TerminalSpec } from "../transport.ts";

const CHARACTERS = "intr quit erase kill eof eol eol2 start stop susp werase lnext discard".split(" ");
const FLAGS = `ignpar parmrk inpck istrip inlcr igncr icrnl iuclc ixon ixany ixoff imaxbel iutf8 isig icanon echo echoe
  echok echonl noflsh tostop iexten echoctl echoke opost onlcr ocrnl onocr onlret`.split(/\s+/);
const DISABLED = [0, 255];
const CONTROL_D = 4;

/**
 * The login shell's line on a terminal. The terminal is raw before the id is printed, so the script that follows is
 * neither echoed nor edited. The shell that reads it has the terminal on descriptor 4, or it would be interactive, and
 * the former modes in `$2`.
 */
export function terminalLine(id: string): string {
  const receive = "exec /bin/sh -s $0 $ctl_modes 4>&1 >/dev/null 2>&1";
  return `exec /bin/sh -c 'ctl_modes=$(stty -g) && stty raw -echo -iexten && echo $0 && ${receive}' ${id}`;
}

function characterOf(code: number): string {
  if (DISABLED.includes(code)) return "undef";
  return code < 32 || code === 127 ? `^${String.fromCharCode(code ^ 64)}` : `0x${code.toString(16)}`;
}

/** As stty's arguments. Unknown modes are skipped, as sshd skips them, and so is OLCUC, which would garble records. */
function settingOf([mode, value]: [string, number]): string[] {
  const name = mode.toLowerCase();
  if (FLAGS.includes(name)) return [value ? name : `-${name}`];
  const key = name === "vreprint" ? "rprnt" : CHARACTERS.find((known) => `v${known}` === name);
  return key ? [`${key} ${characterOf(value)}`] : [];
}

export function setSize(columns: number, rows: number): string {
  return `stty rows ${rows} cols ${columns}`;
}

/** An stty that does not know one setting refuses them all, so each is then tried alone. */
export function setUpTerminal({ columns, rows, modes }: TerminalSpec): string {
  const settings = Object.entries({ IUTF8: 1, ...modes }).flatMap(settingOf);
  return `stty "$2"; ${setSize(columns, rows)}
set -f -- ${settings.map(quote).join(" ")}
stty $* || for ctl_mode do stty $ctl_mode; done
set +f`;
}

/** What ends a terminal's input. After half a line, the first key only hands that over. */
export function endOfInput({ modes }: TerminalSpec, lastByte: number | undefined): Uint8Array {
  const key = modes?.VEOF ?? CONTROL_D;
  if (DISABLED.includes(key)) return new Uint8Array();
  return Uint8Array.from(lastByte === undefined || lastByte === 0x0a || lastByte === 0x0d ? [key] : [key, key]);
}

/** Sends its input as `stderr` records, short enough that each is one write to a terminal. */
export function encodeStderr(id: string): string {
  return `export CTL_OWN=${id}
while set -- $(dd bs=16384 count=1 | od -An -v -tx1 | tr -d ' \\t\\n' | fold -w 900); [ $# -gt 0 ]; do
  for ctl_hex do ctl_say stderr $ctl_hex; done
done`;
}

/**
 * Runs `ctl_job` as the terminal's foreground job. In the leader's own group, which is orphaned, Ctrl-Z would do
 * nothing. The leader dies of a hang-up, since only then does the kernel pass that on. bash finds the terminal
 * through its standard error. The job stops as a whole only if SIGSTOP is sent to its group.
 */
export const FOREGROUND = `trap - HUP
exec 2>&4
set -m
(set +m; ctl_job)
while ctl_status=$?; [ $ctl_status -gt 128 ] && [ "$(kill -l $ctl_status)" = STOP ]; do
  ctl_woken=; trap ctl_woken=yes CONT
  ctl_say stopped
  until [ "$ctl_woken$ctl_late" ]; do sleep 1 & wait $!; done
  fg %1 >/dev/null
done
set +m
exec 2>/dev/null`;
