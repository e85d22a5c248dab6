import type { Client } from "../client/client.ts";
import type { ActiveRun } from "../client/run.ts";
import { notice, turns } from "./output/terminal-turns.ts";
import { print } from "./output/writer.ts";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
const HINT = "waiting for the nodes; Ctrl-C again kills the command";

function dieOf(signal: NodeJS.Signals): void {
  process.removeAllListeners(signal);
  process.kill(process.pid, signal);
}

function hint(): void {
  if (turns.writer) notice(HINT);
  else void Promise.allSettled([print("stderr", `ctl: ${HINT}\n`)]);
}

/**
 * Passes the first signal that asks ctl to end on to the commands; a second one kills them, and a third ends ctl.
 * Returns what stops this. With `giveUp`, the third calls that, and ctl ends at the stop or at a fourth.
 */
export function forwardInterrupts(run: ActiveRun, client: Client, giveUp?: () => void): () => void {
  let count = 0;
  let hinting: NodeJS.Timeout | undefined;
  let fatal: NodeJS.Signals | undefined;
  const forward = (signal: NodeJS.Signals): void => {
    // A closing terminal sends SIGHUP twice, once itself and once through the shell.
    if (signal === "SIGHUP" && count > 0) return;
    if (++count === 1) {
      run.signal(signal);
      if (signal === "SIGINT") hinting = setTimeout(hint, 1000).unref();
    } else if (count === 2) run.kill();
    else if (count === 3 && giveUp) {
      clearTimeout(hinting);
      fatal = signal;
      giveUp();
    } else dieOf(signal);
  };
  let forwarding = true;
  const suspend = async (): Promise<void> => {
    run.pause();
    await client.flush();
    // With no listener left, this has its default effect: the call returns when the shell resumes us.
    process.kill(process.pid, "SIGTSTP");
    if (forwarding) process.once("SIGTSTP", suspend);
  };
  for (const signal of FORWARDED) process.on(signal, forward);
  process.once("SIGTSTP", suspend);
  return () => {
    forwarding = false;
    clearTimeout(hinting);
    for (const signal of FORWARDED) process.off(signal, forward);
    process.off("SIGTSTP", suspend);
    if (fatal) dieOf(fatal);
  };
}
