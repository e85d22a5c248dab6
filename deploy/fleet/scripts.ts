// The shell that installs an agent. Under the prefix: versions/ID, the link `current`, runtimes/, and home/.
import { quote } from "../../proto/quoting.ts";

const DEFAULT_PREFIX = `if [ "$(id -u)" = 0 ]; then p=/opt/ctl; else p=$HOME/.local/share/ctl/$CTL_NODE; fi`;

// `flush` is for a tree, and `commit` renames FILE.new. An old sync takes no options, and writes out everything.
const DURABLY = `flush() { sync -f "$1" 2>/dev/null || sync "$1"; }
commit() { sync "$1.new" && mv "$1.new" "$1" && sync "\${1%/*}"; }`;

/** Starts each script: sets `p` to the prefix, and `v` to the folder of the version `id`. */
export function preamble(prefix: string | undefined, id: string): string {
  const setPrefix = prefix === undefined ? DEFAULT_PREFIX : `p=${prefix.split("%h").map(quote).join('"$CTL_NODE"')}`;
  return `set -u; umask 022
fail() { echo "$*" >&2; exit 1; }
${DURABLY}
${setPrefix}
case $p in /*) ;; *) p=$HOME/\${p#"~/"} ;; esac
id=${quote(id)}; v=$p/versions/$id
`;
}

const FIND_NODE = `fits() { "$1" -e 'process.exit(parseInt(process.versions.node) >= 20 ? 0 : 1)' >/dev/null 2>&1 </dev/null; }
node=
for each in "$(command -v node)" "$(command -v nodejs)" "$p"/runtimes/*/node; do
  if fits "$each"; then node=$each; break; fi
done
`;

/** Changes nothing. Prints `ctl-survey`, then the fields of a `Survey`. */
export const SURVEY: string = `[ "$(uname -s)" = Linux ] || fail "the agent needs Linux"
for tool in tar gzip setsid sync; do command -v $tool >/dev/null || fail "$tool is missing: install it on the node"; done
case $p in *[!A-Za-z0-9_./:@+-]*) fail "the prefix $p may have only letters, digits and _ . / : @ + -" ;; esac
owner=$(cat "$p/name" 2>/dev/null)
[ "\${owner:-$CTL_NODE}" = "$CTL_NODE" ] || fail "$p belongs to the node $owner: put %h in --prefix"
flag() { if "$@" >/dev/null 2>&1; then echo 1; else echo 0; fi; }
if [ -x "$v/node" ]; then node=$v/node; else ${FIND_NODE}fi
current=$(readlink "$p/current") || current=-
echo ctl-survey "$(uname -m)" "$(flag ls /lib/ld-musl-*)" "$(flag test -n "$node")" "$(flag test -x "$v/node")" \\
  "$(flag test -f "$p/home/cluster.json")" "\${current##*/}" \\
  "$(sed -n 's/.*"gateway": *"\\([^"]*\\)".*/\\1/p' "$p/home/cluster.json" 2>/dev/null)"`;

export const RUNTIME_ADVICE = "install Node 20 or later there, or give --runtime a standalone build for that node";

const CLAIM = `mkdir -p "$p/versions" || fail "cannot write to $p: choose another --prefix, or use --sudo"
[ -s "$p/name" ] || rm -f "$p/name"; (set -C; echo "$CTL_NODE" >"$p/name") 2>/dev/null
t=$p/versions/.part-$$-$CTL_RANK; trap 'rm -rf "$t"' EXIT; rm -rf "$t"; mkdir "$t" || exit
`;

/** Reads a gzipped Node. */
export const INSTALL_RUNTIME: string = `${CLAIM}gzip -dc >"$t/node" && chmod 755 "$t/node" || exit
why=$("$t/node" -e 0 2>&1) || fail "the Node that was sent does not run there (\${why##*/node: }): ${RUNTIME_ADVICE}"
release=$("$t/node" --version 2>/dev/null)
case $release in v[2-9][0-9].*) ;; *) fail "what was sent is not Node 20 or later: ${RUNTIME_ADVICE}"; esac
r=$p/runtimes/$release; mkdir -p "$r" && sync "$t/node" && mv "$t/node" "$r/node" && flush "$r"`;

/** Reads the payload. The version's folder appears whole or not at all. */
export const UNPACK: string = `${CLAIM}gzip -dc >"$t/archive" && tar -xof "$t/archive" -C "$t" && rm "$t/archive" || exit
${FIND_NODE}ln -s "$node" "$t/node" && "$t/node" "$t/dist/ctl.cjs" --version >/dev/null || fail "the new ctl does not run there"
flush "$t" || exit
if [ -d "$v" ]; then ln -sfn "$node" "$v/node"; else mv -T "$t" "$v"; fi && sync "$v" "$p/versions" "$p"`;

/** `request` is a shell word that holds the JSON for `ctl enrol`. */
export function enrolScript(request: string): string {
  return `printf %s ${request} | CTL_HOME=$p/home "$v/node" "$v/dist/ctl.cjs" enrol "$CTL_NODE"`;
}

// The agent gets its version's own path, so that it and its keeper keep their files when \`current\` moves.
const START_AGENT = `#!/bin/sh
# Written by ctl deploy. Put settings, such as CTL_RESOURCES=gpu=4, in agent.env beside this file.
p=\${0%/*}; v=$p/$(readlink "$p/current")
set -a; CTL_HOME=$p/home; CTL_READY_FD=3
[ ! -f "$p/agent.env" ] || . "$p/agent.env"
echo $$ >"$p/pid"
exec "$v/node" "$v/dist/ctl.cjs" agent 3>"$p/ready"
`;

/** In the agent's home: the ca.pem and cluster.json that the next restart is to try. */
export const NEXT_WAY = "way-next";

// Plain shell in a session of its own: it depends neither on the old agent nor on the new code.
const SWITCH = `p=$1 id=$2 attempt=$3 ticks=$(($4 * 5)); unit=/etc/systemd/system/ctl-agent.service
${DURABLY}
next=$p/home/${NEXT_WAY} back=$p/home/way-back
point() { for f in ca.pem cluster.json; do cp "$1/$f" "$2/$f.new" && commit "$2/$f" || return; done; }
finish() { rm -rf "$next" "$back"; echo "$attempt $*" >"$p/outcome.new"; mv "$p/outcome.new" "$p/outcome"; exit; }
managed() { grep -qsF "ExecStart=$p/start-agent" $unit; }
alive() { pid=$(cat "$p/pid") && tr '\\0' ' ' <"/proc/$pid/cmdline" | grep -q -e "$p/versions/.* agent " -e "$p/start-agent"; } 2>/dev/null
stop() {
  if managed; then systemctl stop ctl-agent; fi
  if alive; then kill "$pid"; fi
  n=0; while alive; do n=$((n + 1)); [ $n -lt 50 ] || kill -9 "$pid"; [ $n -lt 100 ] || break; sleep 0.2; done
}
launch() {
  stop; rm -f "$p/ready" "$p/pid"; ln -sfn "$1" "$p/next" && mv -T "$p/next" "$p/current" && sync "$p" || return
  if [ -d "$back" ]; then point "$2" "$p/home" || return; fi
  if managed; then
    sed -e "s|^ExecStart=.*|ExecStart=$p/start-agent|" -e "s|^Environment=CTL_HOME=.*|Environment=CTL_HOME=$p/home|" \\
      "$p/current/deploy/units/ctl-agent.service" >$unit.new && commit $unit &&
      systemctl daemon-reload && systemctl enable ctl-agent && flush $unit && systemctl start ctl-agent || return
  else
    [ ! -f "$p/agent.log" ] || mv "$p/agent.log" "$p/agent.log.1"
    setsid env -i PATH="$PATH" HOME="$HOME" "$p/start-agent" >>"$p/agent.log" 2>&1 9>&- &
  fi
  n=0
  until [ -s "$p/ready" ]; do
    n=$((n + 1)); [ $n -le $ticks ] || return
    if [ -s "$p/pid" ] && [ $n -gt 5 ]; then alive || return; fi
    sleep 0.2
  done
  sleep 1; alive
}
# A version that is half removed must not pass for installed.
discard() { gone=$p/versions/.old-$$; rm -rf "$p"/versions/.old-*; mv "$1" "$gone" && sync "$p/versions" && rm -rf "$gone"; }
# A process that is stuck in the kernel holds up the reading of its arguments. Then all versions stay, until the next time.
prune() {
  [ "$old" != "versions/$id" ] || return; list=$p/used.$$
  { cat /proc/[0-9]*/cmdline | tr '\\0' '\\n' | grep -aF "$p/versions/" >"$list.new" && mv "$list.new" "$list"; } 2>/dev/null 9>&- &
  n=0; until [ -f "$list" ]; do n=$((n + 1)); [ $n -le 100 ] || return; sleep 0.1; done
  used=$(cat "$list"); rm -f "$p"/used.*
  for each in "$p"/versions/*; do
    case "$used $p/$old/ $p/versions/$id/" in *"$each/"*) ;; *) discard "$each" ;; esac
  done
}
old=$(readlink "$p/current")
rm -rf "$back"
if [ -d "$next" ]; then mkdir "$back" && point "$p/home" "$back" || finish "cannot write to $back"; fi
# Time for the result of the run that started this to get out.
if alive; then sleep 1; fi
if launch "versions/$id" "$next"; then
  prune
  finish ok
fi
said=$(if managed; then journalctl -t ctl-agent -n 20 -o cat; else cat "$p/agent.log"; fi | tail -n 1 | cut -c 1-300)
why="the new agent did not come up (\${said:-it logged nothing})"
if [ -z "$old" ] || { [ "$old" = "versions/$id" ] && [ ! -d "$back" ]; }; then finish "$why"; fi
was=\${old##*/}; [ ! -d "$back" ] || was="$was and its old way to the brokers"
if launch "$old" "$back"; then finish "$why; went back to $was"; fi
finish "$why; went back to $was, which is not up either"
`;

const CLAIM_UNIT = `unit=/etc/systemd/system/ctl-agent.service
if [ ! -L "$p/current" ] && [ "$(id -u)" = 0 ] && [ -d /run/systemd/system ]; then
  if [ ! -e $unit ]; then printf '[Service]\\nExecStart=%s\\n' "$p/start-agent" >$unit.new && commit $unit || exit; fi
  grep -qF "ExecStart=$p/start-agent" $unit || fail "$unit starts another agent: remove it, or use --no-systemd"
fi
`;

// The lock stays with descriptor 9 after Node has gone. Busybox may lack flock, and has no `flock -w`.
const LOCK = `const flock = require(process.argv[1]).load(null).func("int flock(int, int)"), EXCLUSIVE_OR_FAIL = 6;
(function attempt(left) { if (flock(9, EXCLUSIVE_OR_FAIL)) left ? setTimeout(attempt, 200, left - 1) : process.exit(75); })(25)`;

/** Starts the change to the version, and returns at once. */
export function switchScript(attempt: string, seconds: number, systemd: boolean): string {
  return `exec 9>"$p/lock"; "$v/node" -e ${quote(LOCK)} "$v/node_modules/koffi"
case $? in 0) ;; 75) fail "another deploy is at work in $p: try again when it has ended" ;; *) fail "cannot lock $p/lock" ;; esac
${systemd ? CLAIM_UNIT : ""}printf %s ${quote(START_AGENT)} >"$p/start-agent.new" && chmod 755 "$p/start-agent.new" &&
  commit "$p/start-agent" && printf %s ${quote(SWITCH)} >"$p/switch" && cd / || exit
setsid sh -c 'sh "$@" &' sh "$p/switch" "$p" "$id" ${attempt} ${seconds} </dev/null >"$p/switch.log" 2>&1 &
wait $!`;
}

/** Waits for the end of the change, and prints `ctl-outcome`, then `ok` or what went wrong. */
export function outcomeScript(attempt: string, seconds: number): string {
  return `n=0
until line=$(grep -s ^${attempt} "$p/outcome"); do
  n=$((n + 1)); [ $n -le ${seconds * 5} ] || fail "the restart has not ended: see $p/switch.log"; sleep 0.2
done
echo "ctl-outcome \${line#* }"`;
}
