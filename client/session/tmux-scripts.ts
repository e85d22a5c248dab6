// What runs on a node without an agent. Each session has a tmux server of its own, so it gets the environment and
// folder of its start, and the account's own tmux and configuration play no part.
import { chooseProgram } from "../shell/settings.ts";
import type { ProcessSpec } from "../transport.ts";

const HISTORY_LINES = 50_000;

// $1 is the session's id. Nodes may share a host, and a socket's path is too short for a node's name.
// busybox may lack cksum.
const PRELUDE = `
command -v tmux >/dev/null || { echo "tmux is not installed, and the node has no agent: a session needs one of them" >&2; exit 127; }
name=ctl-$1-$(printf %s "$CTL_NODE" | { cksum 2>/dev/null || md5sum; } | tr -cd 0-9); shift
socket=\${TMUX_TMPDIR:-/tmp}/tmux-$(id -u)/$name
unset TMUX
t() { tmux -u -L "$name" -f /dev/null "$@"; }
show() { t display-message -p -t ctl "$1" 2>/dev/null; }
runs() { [ "$(show '#{pane_dead}')" = 0 ]; }
fail() { echo "$1" >&2; exit 1; }
exists() { t has-session -t ctl 2>/dev/null || fail "the session is gone from this node"; }
`;

const SCRIPTS = {
  // The command travels in the environment, because tmux gives a meaning to a word that ends with a semicolon.
  // Only for a pane with a pipe does tmux 3.3 read what is left on the terminal when the command exits.
  start: `
CTL_SESSION_COMMAND=$1 SSH_AUTH_SOCK=$socket.agent; export CTL_SESSION_COMMAND SSH_AUTH_SOCK; unset CTL_TREE
t start-server \\; set -g remain-on-exit on \\; set -gq remain-on-exit-format '' \\; set -g history-limit ${HISTORY_LINES} \\; \\
  set -g status off \\; set -g prefix None \\; set -s escape-time 0 \\; set -g update-environment '' \\; \\
  set-hook -g pane-died 'detach-client -s ctl' \\; \\
  new-session -d -s ctl -x 80 -y 24 /bin/sh -c 'set -- "$CTL_SESSION_COMMAND"; unset CTL_SESSION_COMMAND TMUX TMUX_PANE; eval "$1"' \\; \\
  pipe-pane -t ctl 'exec cat >/dev/null' </dev/null`,
  // tmux can miss the SIGCHLD of a command, and then has no status until the next one.
  state: `
[ "$(show '#{pane_dead}#{pane_dead_status}#{pane_dead_signal}')" = 1 ] && t run-shell true
echo "ctl-state:$(show '#{pane_dead}:#{pane_dead_status}:#{pane_dead_signal}:#{pane_dead_time}')"`,
  log: `exists; text=$(t capture-pane -p -J -S - -t ctl) || exit; [ -z "$text" ] || printf '%s\\n' "$text"`,
  send: `exists; runs || fail "the session has ended"; t load-buffer -b "b$$" - \\; paste-buffer -d -r -b "b$$" -t ctl`,
  kill: `
for signal in HUP KILL; do
  runs || exit 0
  kill -$signal "-$(show '#{pane_pid}')"
  for try in 1 2 3 4 5 6 7 8 9 10; do runs || exit 0; sleep 0.3; done
done
fail "the session's process does not die"`,
  signal: `runs && kill "-$1" "-$(show '#{pane_pid}')"`,
  remove: `runs && fail "the session is still running: kill it first"; t kill-server 2>/dev/null; rm -f "$socket" "$socket.agent"`,
  // A missed SIGCHLD also keeps the pane-died hook from running, so the end is polled for as well.
  attach: `
exists
runs || { printf '%s\\n' "$(t capture-pane -p -t ctl)"; exit; }
[ "$2" = agent ] && [ -S "$SSH_AUTH_SOCK" ] && ln -sf "$SSH_AUTH_SOCK" "$socket.agent"
[ "$1" = read-only ] && set -- -r || set --
(while sleep 1 && kill -0 $$; do runs || t detach-client -s ctl; done) </dev/null >/dev/null 2>&1 &
t attach-session "$@" -t ctl; status=$?
kill $! 2>/dev/null; exit $status`,
};

export function tmuxCommand(script: keyof typeof SCRIPTS, id: string, ...args: string[]): string[] {
  return ["/bin/sh", "-c", PRELUDE + SCRIPTS[script], "ctl-session", id, ...args];
}

/** Shell text that replaces the shell with the command. */
export function execText(command: ProcessSpec["command"]): string {
  return `${chooseProgram(command)}\nexec "$@"`;
}
