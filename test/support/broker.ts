// A broker alone, from `ctl init` and `ctl broker`, for tests of the bus that need no controller.
import { once } from "node:events";
import { freePort } from "../../deploy/dev/port.ts";
import { outcomeOf, runCtl, spawnCtl } from "./ctl.ts";
import { tempFolder } from "./folder.ts";
import { processesIn } from "./processes.ts";
import { until } from "./until.ts";

/** Returns the new CTL_HOME, whose broker will listen on a free loopback port. */
export async function initHome(): Promise<string> {
  const home = tempFolder();
  const flags = ["--host", "127.0.0.1", "--listen", "127.0.0.1", "--port", String(await freePort())];
  const { code, stderr } = await runCtl(["init", ...flags], { home });
  if (code !== 0) throw new Error(stderr);
  return home;
}

export async function startBroker(home: string) {
  const child = spawnCtl(["broker"], { home });
  const outcome = outcomeOf(child);
  let log = "";
  child.stderr.on("data", (chunk) => {
    log += chunk;
  });
  const ended = once(child, "close");
  await until(() => log.includes("Server is ready") || child.exitCode !== null);
  const serverPid = Number(/^\[(\d+)\]/m.exec(log)?.[1]);
  if (child.exitCode !== null) throw new Error(`ctl broker ended:\n${(await outcome).stderr}`);
  return {
    child,
    outcome,
    /** nats-server's own. */
    serverPid,
    async stop() {
      child.kill();
      await ended;
      await until(() => processesIn(home).length === 0);
    },
  };
}
