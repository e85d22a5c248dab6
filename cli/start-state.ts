// Keeps ignoring the signals that were ignored when ctl was started, as under nohup or in a script's background job.
//
// Node resets them before any script runs. So the executable begins with start-state.sh, which a shell and Node can both
// read. It puts a child's /proc/self/status in CTL_START, followed by the variables that dash would drop for their names
// (`a.b`, bash's functions) or set anew. Its bound of 32,000 characters keeps CTL_START within the 128 KiB that Linux allows.
import { closeSync, fstatSync, readFileSync } from "node:fs";

const SEPARATOR = "\x1e\x1f";
/** By their bits in the kernel's mask. */
const ENDING = { SIGHUP: 1 << 0, SIGINT: 1 << 1, SIGQUIT: 1 << 2, SIGTERM: 1 << 14 };
/** The major number of /dev/null and its like. */
const MEMORY_DEVICES = 1;
const ACCESS_MODE = 0o3;
const WRITE_ONLY = 0o1;

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "utf8");
  } catch {
    // Another system than Linux, or a parent that is hidden or gone: it shows nothing.
    return "";
  }
}

const maskIn = (status: string): number => Number.parseInt(/^SigIgn:\s*\w*(\w{4})$/m.exec(status)?.[1] ?? "0", 16);
const groupIn = (status: string): string | undefined => /^NSpgid:.*/m.exec(status)?.[0];

/**
 * Under `node ctl.cjs` only traces are left. Those of SIGINT and SIGQUIT cannot be trusted: a parent in system(3) ignores
 * both, while its child must not.
 */
function showsNohup(): boolean {
  // nohup puts this in the place of a terminal.
  const flags = /^flags:\s*(\d+)/m.exec(readProc("self/fdinfo/0"))?.[1] ?? "0";
  if ((Number.parseInt(flags, 8) & ACCESS_MODE) === WRITE_ONLY) return true;
  // bash and zsh name in `_` the program that they start. A value that the parent has too was meant for another process.
  const { _: program = "" } = process.env;
  if (program.endsWith("/nohup") && !readProc(`${process.ppid}/environ`).split("\0").includes(`_=${program}`))
    return true;
  // A parent that gives its child a process group of its own usually resets its signals too.
  const parent = readProc(`${process.ppid}/status`);
  return (maskIn(parent) & ENDING.SIGHUP) !== 0 && groupIn(parent) === groupIn(readProc("self/status"));
}

/** At its exit, Node 20 resets the terminal, and aborts if that has hung up. A command's success would become status 134. */
function closeDeadTerminals(): void {
  for (const descriptor of [0, 1, 2]) {
    try {
      const stats = fstatSync(descriptor);
      if (!stats.isCharacterDevice() || stats.rdev >> 8 === MEMORY_DEVICES) continue;
      const { isatty }: typeof import("node:tty") = require("node:tty");
      if (!isatty(descriptor)) closeSync(descriptor);
    } catch {
      // It is closed already.
    }
  }
}

/** To be called before anything listens for a signal or reads a variable. */
export function restoreStartState(): void {
  process.on("exit", closeDeadTerminals);
  const [status, ...variables] = process.env.CTL_START?.split(SEPARATOR) ?? [];
  delete process.env.CTL_START;
  for (const variable of variables) {
    const cut = variable.indexOf("=");
    if (cut > 0) process.env[variable.slice(0, cut)] = variable.slice(cut + 1);
  }
  const mask = status ? maskIn(status) : showsNohup() ? ENDING.SIGHUP : 0;
  const ignored = Object.entries(ENDING).flatMap(([signal, bit]) => (mask & bit ? [signal] : []));
  if (ignored.length === 0) return;
  // Node cannot ignore a signal. A listener prevents its default action, and this keeps it from every command's own.
  const emit = process.emit.bind(process);
  Object.assign(process, {
    emit: (event: string, ...rest: unknown[]): boolean =>
      ignored.includes(event) || Reflect.apply(emit, process, [event, ...rest]),
  });
  for (const signal of ignored) process.on(signal, () => {});
}
