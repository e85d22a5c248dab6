import { spawnSync } from "node:child_process";
import { decodeText } from "../decode.ts";
import { NodeSetError, NoListError, printable } from "../error.ts";
import type { GroupSource, Place } from "./source.ts";

export interface Upcalls {
  source: string;
  /** `$CFGDIR`, and where the commands run. */
  folder: string;
  commands: ReadonlyMap<string, { text: string; place: Place }>;
  cacheMs: number;
  timeoutMs: number;
}

const MAX_OUTPUT = 64 * 1024 * 1024;
// Quoting is not enough for a name: upcalls paste it into sed, awk and SQL programs, and could take it for an option.
const SAFE_NAME = /^[\p{L}\p{N}_:][\p{L}\p{N}_.:=+@%-]*$/u;

/** Replaces `$NAME` and `${NAME}`, in quotes too, so that the shell reads each value as plain text. `$$` is `$`. */
function substitute(template: string, values: ReadonlyMap<string, string>): string {
  let quote = "";
  return template.replace(/\$(?:\$|(\w+)|\{(\w+)\})|\\["\\]|['"]/g, (found, bare?: string, braced?: string) => {
    if (found === quote) quote = "";
    else if (quote === "" && (found === "'" || found === '"')) quote = found;
    const value = found === "$$" ? "$" : (values.get(bare ?? braced ?? "") ?? found);
    if (value === found || /^[\p{L}\p{N}_./:=+@%-]*$|^\$$/u.test(value)) return value;
    return `${quote}'${value.replaceAll("'", "'\\''")}'${quote}`;
  });
}

function run(line: string, place: Place, { folder, timeoutMs }: Upcalls): string {
  // A process group of its own, so that the time limit ends a whole pipeline.
  const options = { cwd: folder, detached: true, timeout: timeoutMs, maxBuffer: MAX_OUTPUT };
  const { error, pid, status, signal, stdout } = spawnSync("/bin/sh", ["-c", line], {
    ...options,
    killSignal: "SIGKILL",
    stdio: ["ignore", "pipe", "inherit"],
  });
  if (status === 0 && !error) return decodeText(stdout).trim();
  if (!error) throw place.fault(`the upcall ended with ${signal ?? `status ${status}`}: ${line}`);
  try {
    if (pid > 0) process.kill(-pid, "SIGKILL");
  } catch {
    // The shell was the group's only process.
  }
  const code = "code" in error ? error.code : undefined;
  if (code === "ETIMEDOUT") throw place.fault(`the upcall took over ${timeoutMs / 1000} s (see "timeout"): ${line}`);
  throw place.fault(`the upcall ${code === "ENOBUFS" ? "printed over 64 MiB" : `failed (${error.message})`}: ${line}`);
}

/** A source whose answers come from shell commands. */
export function upcallSource(upcalls: Upcalls): GroupSource {
  const { source, folder, commands, cacheMs } = upcalls;
  const cache = new Map<string, { words: string[]; until: number }>();
  const ask = (kind: string, variable?: "GROUP" | "NODE", name = ""): string[] | undefined => {
    const command = commands.get(kind);
    if (!command?.text) return undefined;
    const values = new Map(Object.entries({ CFGDIR: folder, SOURCE: source }));
    if (variable && !SAFE_NAME.test(name)) {
      const rule = "only letters, digits and _.:=+@%- are, and no sign comes first";
      throw new NodeSetError(printable(`"${name}" is not given to the upcalls of the source ${source}: ${rule}`));
    }
    if (variable) values.set(variable, name);
    const line = substitute(command.text, values);
    const known = cache.get(line);
    if (known && performance.now() < known.until) return known.words;
    const words = run(line, command.place, upcalls).split(/\s+/).filter(Boolean);
    cache.set(line, { words, until: performance.now() + cacheMs });
    return words;
  };
  return {
    // A command prints nothing both for an empty group and for a misspelt one. Only the list tells them apart.
    nodesOf: (group) => ask("map", "GROUP", group)?.join(" ") || (ask("list")?.includes(group) ? "" : undefined),
    list() {
      const groups = ask("list");
      if (!groups) throw new NoListError(`the group source ${source} has no list upcall`);
      return groups;
    },
    all: () => ask("all")?.join(" "),
    reverse: commands.get("reverse")?.text ? (node) => ask("reverse", "NODE", node) ?? [] : undefined,
  };
}
