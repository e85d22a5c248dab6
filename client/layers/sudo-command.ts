// What runs on a node under --sudo.
//
// The login shell becomes sudo, and root's shell becomes the command, so exit codes and signal deaths pass unchanged.
// The login account may not signal what root runs. So each shell leaves a small process behind, and a FIFO joins the
// two: the relay writes the variables, then the name of each signal it gets, and root's watcher acts on them.
import { quote } from "../../proto/quoting.ts";
import { IN_SHELL, inherit, isLoginShell, LOGIN } from "../shell/settings.ts";
import { packVariables, unpackVariables } from "../shell/variables.ts";
import type { ProcessSpec } from "../transport.ts";
import { oneLine, TEMPORARY_FOLDERS } from "./shell-text.ts";

const SIGNALS = "INT TERM HUP QUIT USR1 USR2";
const NODE_VARIABLES = ["CTL_NODE", "CTL_RANK", "CTL_SIZE", "CTL_TREE", "CTL_MSG_SOCKET", "CTL_MSG_TOKEN"];
// Under another name, PATH or LD_PRELOAD cannot affect sudo or these shells.
const CARRIER = "CTL_SUDO_";

/** Shows how often sudo asked for the password, whatever its own wording. */
export const PROMPT = "ctl-sudo-asks";

/** How sudo gets a password: not at all, ahead of the input, or by asking on the command's terminal. */
type Asking = "never" | "input" | "terminal";
const FLAGS: Record<Asking, string> = { never: "-n", input: "-kS -p ''", terminal: "" };

/** The variables that the transport sets, and that root's shell takes over. */
const setByNode = ({ sshAgent }: ProcessSpec): string[] => [...NODE_VARIABLES, ...(sshAgent ? ["SSH_AUTH_SOCK"] : [])];

// Within one session, anyone may send SIGCONT to root's processes.
const PASS_CONT = `c() { trap '' CONT; kill -s CONT 0; trap c CONT; }; trap c CONT`;

// The empty line each second lets both ends notice that the command has ended.
const relay = (spec: ProcessSpec, names: string[]): string => `(
  trap '' PIPE
  for s in ${SIGNALS}${spec.terminal ? "" : " WINCH"}; do trap "echo $s" $s; done
  ${spec.jobControl ? PASS_CONT : ":"}
  printf '%s\\n' ${setByNode(spec)
    .map((name) => `"$${name}"`)
    .join(" ")} "${names.map((name) => `$${CARRIER}${name}`).join(" ")}"
  while echo; do sleep 1 >&2 & wait; done
  rm -rf "$d"
) >&4 4>&- 5<&- 2>/dev/null &`;

// Adds to $k the command's descendants and whatever carries its mark. With an argument, only its process group.
const FIND_TREE = `t() {
  k=$(ps -A -o pid= -o ppid= -o pgid= | awk -v c=$$ -v g=$1 -v k="$k $(grep -lsF "CTL_SUDO=$m.$$." /proc/[0-9]*/environ | tr -c 0-9 ' ')" '
    BEGIN{split(c" "k,a);for(i in a)T[a[i]]}{P[$1]=$2;G[$1]=$3}
    END{for(p in P){for(q=p;q>1&&!(q in T);)q=P[q];if(q>1&&(!g||G[p]==G[c]))printf "%s ",p}}')
}`.replace(/\n {4}/g, "");

// After TERM the tree is listed each second: its members may lose their parents, and a stale pid may be reused.
// A signal that reaches the watcher came from root, who needs no help. The FIFO ends when the relay has been killed.
const WATCHER = `( (
  trap exit ${SIGNALS}
  ${FIND_TREE}
  k= x=
  while read -r s; do
    case $s in TERM) x=1; t; kill \${k:-$$};; ?*) (k=; t 1; kill -s $s \${k:-$$});; *) [ "$x" ] && t; kill -0 $$ || { [ "$x" ] || exit; sleep 1; break; };; esac
  done
  t; kill -STOP $k; t; kill -9 $k $$
) <&4 >/dev/null 2>&1 & )`;

function asRoot(spec: ProcessSpec, asking: Asking): string {
  const { command, cwd } = spec;
  const variables = setByNode(spec).join(" ");
  const folder = cwd && quote(cwd.startsWith("/") ? cwd : `./${cwd}`);
  // sudo may or may not have taken its copy of the password.
  const skipPassword = `while IFS= read -r s || exit; [ "$s" ]; do :; done`;
  const before = oneLine(`
    m=$1 d=$2; shift 2
    exec 3<>"$d/f" 4<"$d/f" 3<&-
    rm -f "$d/f"; rmdir "$d"
    ${asking === "input" ? skipPassword : ":"}
    for s in ${variables} e; do IFS= read -r $s <&4 || exit; done
    ${WATCHER}
    ${typeof command === "string" ? IN_SHELL : ":"}
    ${isLoginShell(command) ? LOGIN : ":"}`);
  const after = oneLine(`
    ${asking === "terminal" ? ":" : "echo $m && echo $m >&2 || exit"}
    ${unpackVariables(spec.env)}
    unset LC_ALL; n=$(printf '\\n.'); n=\${n%.}
    eval "export CTL_SUDO=$m.$$. ${variables} $e"
    exec $ctl_before "$@" 4<&-`);
  return `${before}; ${inherit(spec)}; ${folder ? `cd ${folder} || exit 126; ` : ""}${after}`;
}

// A first sudo checks the password with nothing else to read: after a wrong one, it would try lines of the input.
const CHECK_PASSWORD = `(unset p; IFS= read -r p; printf '%s\\n' "$p") | sudo -kS -p '${PROMPT}' /bin/sh -c : || exit`;

function asLogin(spec: ProcessSpec, names: string[], asking: Asking): string {
  return oneLine(`
    command -v sudo >/dev/null || { echo no sudo >&2; exit 127; }
    export LC_ALL=C
    ${asking === "input" ? CHECK_PASSWORD : ":"}
    for d in ${TEMPORARY_FOLDERS}; do d=$(mktemp -d "$d/ctl-sudo.XXXXXX") && break; done
    [ "$d" ] && mkfifo "$d/f" || exit 126
    exec 3<>"$d/f" 4>"$d/f" 5<"$d/f" 3<&-
    ${relay(spec, names)}
    r=$1 m=$2; shift 2
    exec sudo ${FLAGS[asking]} -H /bin/sh -c "$r" ctl-sudo $m "$d" "$@" 4>&-`);
}

/** Without a terminal, root's shell prints `mark` and a newline on both streams just before it becomes the command. */
export function sudoSpec(spec: ProcessSpec, mark: string, asking: Asking): ProcessSpec {
  const { command } = spec;
  const env = packVariables(spec.env);
  const names = Object.keys(env).filter((name) => !setByNode(spec).includes(name));
  const assignment = (name: string): string => `${name}=${quote(env[name] ?? "").replaceAll("\n", `'"$n"'`)}`;
  // The space keeps a line that begins like an option from being read as one.
  const words = typeof command === "string" ? [command.replace(/^[-+]/, " $&")] : command;
  return {
    ...spec,
    command: ["/bin/sh", "-c", asLogin(spec, names, asking), "ctl-sudo", asRoot(spec, asking), mark, ...words],
    env: Object.fromEntries(names.map((name) => [CARRIER + name, assignment(name)])),
    cwd: undefined,
    umask: undefined,
    limits: undefined,
  };
}

/** What precedes the input: a copy for the check, a copy for sudo, and the empty line at which root's shell stops. */
export function passwordPrefix(password: string): Uint8Array {
  return Buffer.from(`${password}\n${password}\n\n`);
}
