// How each kind of fault is done and undone.
import { appendFileSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf } from "../../proto/errors.ts";
import type { Ledger } from "./history.ts";
import { inTime } from "./patience.ts";
import type { Fault } from "./schedule.ts";
import { diskOf, type Site } from "./site.ts";

type Repair = () => void;

const KEEPER = /\bkeeper\W--state-dir/;
const NATS_SERVER = /^[^ ]*nats-server\W--config/;

/** A process may end between being listed and being looked at. */
function unlessGone<Value>(act: () => Value): Value | undefined {
  try {
    return act();
  } catch (error) {
    if (codeOf(error) === "ESRCH" || codeOf(error) === "ENOENT") return undefined;
    throw error;
  }
}

function signal(pids: number[], name: NodeJS.Signals): void {
  for (const pid of pids) unlessGone(() => process.kill(pid, name));
}

function processesOf(site: Site, host: string, command: RegExp): number[] {
  const commandOf = (pid: number): string => unlessGone(() => readFileSync(`/proc/${pid}/cmdline`, "utf8")) ?? "";
  return site.network.pids(host).filter((pid) => command.test(commandOf(pid)));
}

function freeze(pids: number[]): Repair {
  signal(pids, "SIGSTOP");
  return () => signal(pids, "SIGCONT");
}

function fill(host: string): Repair {
  const filler = join(diskOf(host), "filler");
  const block = Buffer.alloc(4 << 20);
  const topUp = (): void => {
    try {
      for (;;) appendFileSync(filler, block);
    } catch (error) {
      if (codeOf(error) !== "ENOSPC") throw error;
    }
  };
  topUp();
  // A copy that fails gives its room back.
  const timer = setInterval(topUp, 100);
  return () => {
    clearInterval(timer);
    rmSync(filler);
  };
}

async function strike(site: Site, { kind, host }: Fault): Promise<Repair> {
  const [keepers, servers] = [processesOf(site, host, KEEPER), processesOf(site, host, NATS_SERVER)];
  switch (kind) {
    case "kill":
    case "restart":
    case "reboot": {
      const stopped = site.daemon(host).stop(kind === "restart" ? "SIGTERM" : "SIGKILL");
      if (kind === "kill") signal(servers, "SIGKILL");
      // The keeper goes first, or it would record how the others died.
      if (kind === "reboot") signal([...keepers, ...site.network.pids(host)], "SIGKILL");
      await stopped;
      return () => site.daemon(host).start();
    }
    case "freeze":
      return freeze([...site.daemon(host).pids, ...servers]);
    case "freeze-keeper":
      return freeze(keepers);
    case "partition":
    case "deafen":
      return site.network.cut(host, kind === "partition");
    case "fill-disk":
      return fill(host);
    case "kill-keeper":
    case "stop-keeper":
      signal(keepers, kind === "kill-keeper" ? "SIGKILL" : "SIGTERM");
      return () => {};
  }
}

/** Resolves when all have healed. */
export async function inflict(site: Site, faults: readonly Fault[], ledger: Ledger): Promise<void> {
  const latest = new Map<string, Promise<void>>();
  const play = async (fault: Fault, earlier: Promise<void> | undefined): Promise<void> => {
    await Promise.all([delay(fault.atMs), earlier]);
    console.log(`${ledger.seconds.toFixed(1).padStart(6)} s  ${fault.kind} ${fault.host} for ${fault.forMs} ms`);
    ledger.note({ type: "fault", fault });
    const struck = strike(site, fault);
    // The checker reports a fault that never heals.
    if (!(await inTime(Promise.all([struck, delay(fault.forMs)])))) return;
    (await struck)();
    ledger.note({ type: "healed", fault });
  };
  for (const fault of faults) latest.set(fault.host, play(fault, latest.get(fault.host)));
  await Promise.all(latest.values());
}
