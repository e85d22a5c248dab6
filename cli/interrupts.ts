import type { Client } from "../client/client.ts";
import type { ActiveRun } from "../client/run.ts";
import { print } from "./output/writer.ts";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

/** Passes the first signal that asks ctl to end on to the commands; a second one kills them, and a third ends ctl. */
export function forwardInterrupts(run: ActiveRun, client: Client): void {
  let count = 0;
  for (const signal of FORWARDED) {
    process.on(signal, () => {
      // A closing terminal sends SIGHUP twice, once itself and once through the shell.
      if (signal === "SIGHUP" && count > 0) return;
      if (++count === 1) {
        run.signal(signal);
        const hint = (): Promise<void> =>
          print("stderr", "ctl: waiting for the nodes; Ctrl-C again kills the command\n");
        if (signal === "SIGINT") setTimeout(() => void Promise.allSettled([hint()]), 1000).unref();
      } else if (count === 2) run.kill();
      else {
        process.removeAllListeners(signal);
        process.kill(process.pid, signal);
      }
    });
  }
  const suspend = async (): Promise<void> => {
    run.pause();
    await client.flush();
    // With no listener left, this has its default effect: the call returns when the shell resumes us.
    process.kill(process.pid, "SIGTSTP");
    process.once("SIGTSTP", suspend);
  };
  process.once("SIGTSTP", suspend);
}
