// Daemons that a test starts by itself, outside a dev cluster.
import { expect } from "vitest";
import { outcomeOf, spawnCtl } from "./ctl.ts";
import { until } from "./until.ts";

function spawnDaemon(args: string[], home: string) {
  const child = spawnCtl(args, { home });
  const ended = outcomeOf(child);
  const daemon = {
    log: "",
    stop: () => {
      child.kill();
      return ended;
    },
    says: (text: string) => until(() => daemon.log.includes(text)).catch(() => expect.fail(daemon.log)),
  };
  child.stderr.on("data", (chunk) => {
    daemon.log += chunk;
  });
  return daemon;
}

export type Daemon = ReturnType<typeof spawnDaemon>;

export function daemons() {
  const all: Daemon[] = [];
  return {
    start(args: string[], home: string) {
      all.push(spawnDaemon(args, home));
      return all.at(-1);
    },
    stopAll: async () => void (await Promise.all(all.splice(0).map(({ stop }) => stop()))),
  };
}
