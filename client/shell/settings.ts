// Shell text for the parts of a spec that a process inherits. All of it works on the command in "$@".
import { quote } from "../../proto/quoting.ts";
import type { Limit, ProcessSpec } from "../transport.ts";

// The flag and unit of each limit that every shell's ulimit knows.
const ULIMITS: Record<string, [string, number]> = {
  as: ["v", 1024],
  core: ["c", 512],
  cpu: ["t", 1],
  data: ["d", 1024],
  fsize: ["f", 512],
  memlock: ["l", 1024],
  nofile: ["n", 1],
  rss: ["m", 1024],
  stack: ["s", 1024],
};

// Reads `RESOURCE HARD` as prlimit lists them. Values stay strings, which awk does not round.
const CLAMP = `function least(a, b) { return a == "unlimited" || (b != "unlimited" && b + 0 < a + 0) ? b "" : a "" }
BEGIN { for (n = split(wanted, w, " "); n > 0; n -= 3) { soft[w[n - 2]] = w[n - 1]; hard[w[n - 2]] = w[n] } }
(r = tolower($1)) in hard { h = least(hard[r], $2); print "--" r "=" least(soft[r], h) ":" h }`;

const amount = (value: number, unit = 1): string =>
  value >= 2 ** 63 ? "unlimited" : `${BigInt(Math.floor(value / unit))}`;

function setLimits(limits: readonly Limit[]): string {
  const wanted = limits.map(({ resource, soft, hard }) => `${resource} ${amount(soft)} ${amount(hard)}`).join(" ");
  const byShell = limits.flatMap(({ resource, soft, hard }) => {
    const [flag, unit] = ULIMITS[resource] ?? [];
    return flag ? [`ctl_ulimit ${flag} ${amount(soft, unit)} ${amount(hard, unit)}`] : [];
  });
  return `if ctl_tool=$(command -v prlimit); then
  ctl_before="$ctl_before $ctl_tool $(LC_ALL=C prlimit --raw -o RESOURCE,HARD | awk -v wanted=${quote(wanted)} '${CLAMP}') --"
else
  ctl_least() { if [ $1 = unlimited ] || { [ $2 != unlimited ] && [ $2 -lt $1 ]; }; then echo $2; else echo $1; fi; }
  ctl_ulimit() { ctl_hard=$(ctl_least $3 $(ulimit -H -$1)); ulimit -S -$1 $(ctl_least $2 $ctl_hard); ulimit -H -$1 $ctl_hard; }
  ${byShell.join("\n")}
fi`;
}

/** Leaves in `ctl_before` the words that go before the command. It must run while PATH is still the account's. */
export function inherit({ umask, nice, limits }: ProcessSpec): string {
  // The nice of busybox takes no `--`, and some builds have only renice.
  const lower = `ctl_nice=$({ nice || cut -d' ' -f19 /proc/self/stat; } 2>/dev/null); ctl_nice=$((${nice} - \${ctl_nice:-0}))
if [ $ctl_nice -le 0 ]; then :
elif ctl_tool=$(command -v nice); then ctl_before="$ctl_tool -n $ctl_nice"
else renice -n $ctl_nice -p $(exec /bin/sh -c 'echo $PPID') >/dev/null; fi`;
  return [
    "ctl_before=",
    ...(umask === undefined ? [] : [`umask ${umask.toString(8).padStart(3, "0")}`]),
    ...(nice === undefined ? [] : [lower]),
    ...(limits?.length ? [setLimits(limits)] : []),
  ].join("\n");
}

export function isLoginShell(command: ProcessSpec["command"]): boolean {
  return typeof command !== "string" && command.length === 1 && command[0] === "-";
}

/** A shell takes a dash before its name for a login, but POSIX has no way to put one there. */
export const LOGIN = `cd 2>/dev/null; set -- "\${SHELL:-/bin/sh}"
if ctl_tool=$(command -v bash); then set -- "$ctl_tool" -c 'exec -a "-\${0##*/}" "$0"' "$1"; else set -- "$1" -l; fi`;

const BOURNE_SHELLS = "sh|ash|dash|bash|rbash|ksh|ksh93|mksh|oksh|pdksh|yash";
// As itself, zsh reads .zshenv again, splits no variable into words, and fails on a pattern without a match. As ksh it
// reads no start-up file and keeps braces and `**`. Old versions lack the option.
const ZSH = '"$SHELL" --emulate ksh -c';

/** Turns the line in `$1` into the command that runs it, so that a POSIX line means the same to every account. */
export const IN_SHELL = `case \${SHELL##*/} in ${BOURNE_SHELLS}) set -- "$SHELL" -c "$1";; zsh) ${ZSH} : 2>/dev/null && set -- ${ZSH} "$1" || set -- /bin/sh -c "$1";; *) set -- /bin/sh -c "$1";; esac`;

/** Leaves the command's program and arguments in "$@". */
export function chooseProgram(command: ProcessSpec["command"]): string {
  if (isLoginShell(command)) return LOGIN;
  if (typeof command !== "string") return `set -- ${command.map(quote).join(" ")}`;
  // The space keeps a line that begins like an option from being read as one.
  return `set -- ${quote(command.replace(/^[-+]/, " $&"))}\n${IN_SHELL}`;
}
