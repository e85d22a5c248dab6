// Ends or stops ctl by a signal's default action, so that its parent sees what it would see of a local process.
import { spawnSync } from "node:child_process";
import { constants } from "node:os";
import { signalNumber } from "../../proto/signals.ts";

const DUMPING = /^SIG(QUIT|ILL|TRAP|ABRT|BUS|FPE|SEGV|XCPU|XFSZ|SYS)$/;
const NOT_FATAL = /^SIG(CHLD|CONT|STOP|TSTP|TTIN|TTOU|URG|WINCH)$/;

/** `group` is all of ctl's process group, which is whom a key such as Ctrl-C would have reached. */
export type Whom = "self" | "group";

const isNamed = (signal: string): signal is NodeJS.Signals => Object.hasOwn(constants.signals, signal);

function raise(signal: string, whom: Whom): void {
  const pid = whom === "group" ? 0 : process.pid;
  if (!isNamed(signal)) return void process.kill(pid, signalNumber(signal));
  if (signal !== "SIGKILL" && signal !== "SIGSTOP") {
    // Removing the last listener installs the default action, also where Node began with another.
    process.on(signal, () => {}).removeAllListeners(signal);
  }
  process.kill(pid, signal);
}

function forbidCoreDump(): void {
  // A limit of 0 does not keep Linux from piping a core to a program, and 1 does.
  spawnSync("prlimit", [`--pid=${process.pid}`, "--core=1:"], { stdio: "ignore" });
}

/** Runs the `exit` listeners, and then dies of the signal. Where that cannot be, exits with 128 plus its number. */
export function dieOf(signal: string, whom: Whom = "self"): never {
  const number = signalNumber(signal);
  if (number > 0 && !NOT_FATAL.test(signal) && (isNamed(signal) || process.platform === "linux")) {
    if (DUMPING.test(signal)) forbidCoreDump();
    process.on("exit", () => raise(signal, whom));
  }
  process.exit(128 + number);
}

/**
 * Stops, and returns once continued: at once if no shell could continue ctl and the signal is not SIGSTOP. Listeners
 * hear neither this signal nor the SIGCONT.
 */
export function stopBy(signal: string, whom: Whom = "self"): void {
  const stop = signal === "SIGSTOP" || signal === "SIGTTIN" || signal === "SIGTTOU" ? signal : "SIGTSTP";
  const muted = ([stop, "SIGCONT"] as const).map((name) => ({ name, listeners: process.listeners(name) }));
  process.removeAllListeners("SIGCONT");
  raise(stop, whom);
  for (const { name, listeners } of muted) for (const listener of listeners) process.on(name, listener);
}
