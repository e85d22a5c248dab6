// The kernel ignores SIGTSTP for an orphaned process group: one in which no member has a parent in another group of
// the same session. A session leader's group is always orphaned, unless it is given such a member: the anchor. The
// command then stops as it would under a shell, and is still the agent's own child, with its exact status.
import { quote } from "../../proto/quoting.ts";
import { LOGIN_PATH } from "./environment.ts";

/** The anchor ends when the agent closes the pipe at this descriptor. A group that is stopped then gets SIGHUP. */
export const LIFELINE_FD = 4;

// All but KILL, CHLD, STOP and the two that the C library keeps for itself.
const IGNORED = Array.from({ length: 64 }, (_, index) => index + 1).filter((n) => ![9, 17, 19, 32, 33].includes(n));

/**
 * Shell code for the leader. The first `cat` is the anchor. Its parent becomes `leaver`, a program that leaves the
 * group and runs the words that follow it.
 */
export function anchorScript(leaver: string[]): string {
  return `
( (
  trap '' ${IGNORED.join(" ")}; PATH=${LOGIN_PATH}; cd /
  cat <&${LIFELINE_FD} >/dev/null &
  exec ${leaver.map(quote).join(" ")} /bin/sh -c 'echo; exec cat <&${LIFELINE_FD} >/dev/null'
) & ) </dev/null 2>/dev/null 3>&- | read -r anchored || { echo no-anchor >&3; exit 126; }
exec ${LIFELINE_FD}<&-`;
}
