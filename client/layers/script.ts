import { createHash } from "node:crypto";
import { quote } from "../../proto/quoting.ts";
import { prefixed } from "../input.ts";
import { refusing, type Transport, withoutExit } from "../transport.ts";
import type { Script } from "./script-file.ts";
import { oneLine, TEMPORARY_FOLDERS } from "./shell-text.ts";

export { readScript, type Script } from "./script-file.ts";

const NO_TERMINAL = "a script cannot be sent through a terminal: copy it with ctl push, and then run it";

/** The words before the script's path, read from `#!` as Linux does. None for a compiled program. */
function interpreterOf(bytes: Uint8Array): string[] {
  const start = Buffer.from(bytes.subarray(0, 4096)).toString();
  if (start.startsWith("\x7fELF")) return [];
  const [, program, argument] = /^#![ \t]*([^\s\0]+)[ \t]*([^\r\n\0]*)/.exec(start) ?? [];
  if (!program) return ["/bin/sh"];
  const words = argument?.trim() ? [program, argument.trim()] : [program];
  // Node would look for the file under the name that it no longer has.
  return /(^|[/ ])node(js)?( |$)/.test(words.join(" ")) ? [...words, "--preserve-symlinks-main"] : words;
}

// The file loses its name before it gets its first byte, so no kill can leave the script behind. It is written through
// descriptor 6, counted through 5, hashed through 4 and run through 7. Unlike head, dd never reads into the input.
function wrapper(bytes: Uint8Array): string {
  const interpreter = interpreterOf(bytes);
  const executable = `{ chmod 700 "$f"; [ -x "$f" ] || ! rm -f "$f"; } && `;
  const receive = oneLine(`
    ctl_file=$(PATH=$PATH:/usr/bin:/bin
      for d in ${TEMPORARY_FOLDERS}; do
        f=$(mktemp "$d/ctl-script.XXXXXX" 2>/dev/null) && ${interpreter.length === 0 ? executable : ""}echo "$f" && break
      done) || { echo "ctl: found no folder from which $1 can run" >&2; exit 126; }
    exec 4<"$ctl_file" 5<"$ctl_file" 6>"$ctl_file" 7<"$ctl_file"
    (PATH=$PATH:/usr/bin:/bin
      rm -f "$ctl_file"
      r=${bytes.length}
      while [ $r -gt 0 ]; do
        dd bs=$((r<65536?r:65536)) count=1 >&6 2>/dev/null
        n=$(($(cat <&5 | wc -c))); r=$((r-n)); [ $n -gt 0 ] || exit
      done
      ! command -v sha256sum >/dev/null || [ "$(sha256sum <&4)" = "\${2#*:}  -" ]
    ) || { echo "ctl: $1 was not run: it did not arrive whole, or the disk is full" >&2; exit 126; }`);
  // Closed in a step of its own: a shell keeps a copy until its exec, and a program open for writing cannot run.
  const start = "exec 4<&- 5<&- 6>&-; shift 2";
  // A small system's /dev may lack the link to /proc.
  const locate = "ctl_file=/dev/fd/7; [ -e $ctl_file ] || ctl_file=/proc/self/fd/7";
  return `${receive}; ${start}; ${locate}; exec ${[...interpreter.map(quote), "$ctl_file"].join(" ")} "$@"`;
}

/** Sends the script ahead of the input, and runs it. The launch's command is the script's name and its arguments. */
export function withScript(inner: Transport, { name, bytes }: Script): Transport {
  const digest = `sha256:${createHash("sha256").update(bytes).digest("hex")}`;
  const words = ["/bin/sh", "-c", wrapper(bytes), "ctl-script", name, digest];
  return {
    start(targets, launch) {
      const { spec } = launch;
      if (spec.terminal) return refusing(withoutExit("failed", null, NO_TERMINAL)).start(targets, launch);
      const command = [...words, ...(typeof spec.command === "string" ? [] : spec.command.slice(1))];
      return inner.start(targets, { ...launch, spec: { ...spec, command }, input: prefixed(bytes, launch.input) });
    },
  };
}
