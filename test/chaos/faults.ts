// How each kind of fault is done and undone.
import { rmSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { changeGroup } from "../../client/admin.ts";
import { startSession } from "../../client/session/index.ts";
import { awaitMoment } from "./aim.ts";
import { fill, journalOf, newestBlock, newestLogs, spoilTail, storeOf, writerOf, zeroHead } from "./damage.ts";
import { examineNode, mendNode, type Scene } from "./examine.ts";
import { SYNC_SECONDS } from "./excuses.ts";
import { KEEPER, type Machine, NATS_SERVER, signal } from "./machine.ts";
import { comesTrue, inTime } from "./patience.ts";
import { system } from "./sandbox.ts";
import { claimsOf, type Fault, POWER_CUTS } from "./schedule.ts";
import type { Site } from "./site.ts";

type Repair = () => unknown;

// Scrolling, inserting, deleting, erasing, tabbing and repeating, each two thousand million times.
const COSTLY = `printf x; for final in b S T L M @ P X I Z; do printf '\\033[2000000000%s' $final; done; sleep 1`;
const HASTEN_MS = 30;
let sessions = 0;

function freeze(pids: number[]): Repair {
  signal(pids, "SIGSTOP");
  return () => signal(pids, "SIGCONT");
}

/** Stops the hosts without a word to their peers, and does `harm` to the first one's disk. */
export async function halt(site: Site, fault: Fault, harm?: (machine: Machine) => void): Promise<Repair> {
  const machines = fault.hosts.map((host) => site.machine(host));
  const plugIn = site.network.unplug(fault.hosts);
  await Promise.all(machines.map((machine) => machine.halt(POWER_CUTS.includes(fault.kind))));
  for (const machine of machines.slice(0, 1)) {
    harm?.(machine);
    machine.sync();
  }
  return () => {
    plugIn();
    for (const { daemon } of machines) daemon.start();
  };
}

/** Waits until a leader has stored something. */
const stores = ({ client, site }: Scene): Promise<boolean> =>
  comesTrue(() => changeGroup(client, "set", "nodes", site.nodes.join()).then(() => true));

async function strikeFiles(scene: Scene, fault: Fault): Promise<Repair> {
  const { site, ledger } = scene;
  return halt(site, fault, (machine) => {
    if (fault.kind === "delete-store") rmSync(storeOf(machine), { recursive: true, force: true });
    if (fault.kind === "journal-head") zeroHead(journalOf(machine));
    if (fault.kind === "journal-tail") spoilTail(journalOf(machine), fault);
    if (fault.kind === "store-tail") for (const block of newestBlock(machine)) spoilTail(block, fault);
    for (const log of fault.kind === "log-tail" ? newestLogs(machine) : []) {
      const id = writerOf(log);
      if (id && fault.how === "zeroed") ledger.note({ type: "zeroed", id });
      spoilTail(log, fault);
    }
  });
}

async function strike(scene: Scene, fault: Fault): Promise<Repair> {
  const { site, client } = scene;
  const {
    kind,
    hosts: [host = ""],
  } = fault;
  if (kind === "partition" || kind === "deafen") return site.network.cut(host, kind === "partition");
  const machine = site.machine(host);
  switch (kind) {
    case "kill":
    case "restart": {
      const servers = machine.processes(NATS_SERVER);
      const stopped = machine.daemon.stop(kind === "restart" ? "SIGTERM" : "SIGKILL");
      if (kind === "kill") signal(servers, "SIGKILL");
      await stopped;
      return () => machine.daemon.start();
    }
    case "freeze":
      return freeze([...machine.daemon.pids, ...machine.processes(NATS_SERVER)]);
    case "freeze-keeper":
    case "stall-keeper": {
      const keepers = machine.processes(KEEPER);
      const thaw = freeze(keepers);
      if (keepers.length > 0) site.frozen.add(host);
      if (kind === "stall-keeper") await examineNode(scene, host);
      return () => {
        site.frozen.delete(host);
        thaw();
      };
    }
    case "fill-disk":
      return fill(machine);
    case "kill-keeper":
    case "stop-keeper":
      signal(machine.processes(KEEPER), kind === "kill-keeper" ? "SIGKILL" : "SIGTERM");
      return () => {};
    case "delete-log":
      for (const log of newestLogs(machine)) rmSync(log, { force: true });
      return () => {};
    case "clock-step":
      machine.setClock(fault.amount ?? 0);
      return () => machine.setClock(0);
    case "no-processes":
      machine.limitProcesses("1");
      await examineNode(scene, host);
      return () => machine.limitProcesses(system("prlimit", ["--nproc", "--output=SOFT", "--noheadings"]).trim());
    case "escapes":
      await comesTrue(async () => {
        const options = { name: `escapes-${++sessions}`, via: "bus" } as const;
        return (await startSession(client, host, ["sh", "-c", COSTLY], options))[0]?.status === "ok";
      });
      return () => {};
    default:
      return strikeFiles(scene, fault);
  }
}

/** What must hold before the fault strikes. */
async function prepare(scene: Scene, { kind, hosts: [host = ""], how, amount }: Fault): Promise<void> {
  // A `broker-cut` may also strike a broker that is still starting.
  if (kind === "delete-store" || kind === "head-cut" || kind === "store-tail" || kind === "snapshot-cut")
    await stores(scene);
  // These need an agent and a keeper that work.
  if (kind === "stall-keeper" || kind === "no-processes" || kind === "escapes") await mendNode(scene, host);
  if (how !== "snapshot" && how !== "trim") return;
  let isWaiting = true;
  // Snapshots follow the count of writes, and other faults may have stalled the load.
  const hasten = async (): Promise<void> => {
    while (isWaiting && (await stores(scene))) await delay(HASTEN_MS);
  };
  void hasten();
  const hasCome = await awaitMoment(scene.site.headHome(), how);
  isWaiting = false;
  if (hasCome) await delay(amount);
  else scene.ledger.say(`no ${how} came`);
}

/** What must hold before its hosts are struck again. */
async function recover(scene: Scene, { kind, hosts: [host = ""] }: Fault): Promise<void> {
  if (kind === "journal-head" || kind === "escapes") await mendNode(scene, host);
  if (kind === "delete-store" && (await stores(scene))) await delay(SYNC_SECONDS * 1000);
}

export function announce({ ledger }: Scene, fault: Fault): void {
  const { kind, hosts, how, amount, forMs } = fault;
  ledger.say([kind, hosts.join(), how, amount, `for ${forMs} ms`].filter((word) => word !== undefined).join(" "));
  ledger.note({ type: "fault", fault });
}

/** Resolves when all have healed. A fault whose hosts are still busy at its time waits for them. */
export async function inflict(scene: Scene, faults: readonly Fault[]): Promise<void> {
  const latest = new Map<string, Promise<void>>();
  const play = async (fault: Fault, earlier: (Promise<void> | undefined)[]): Promise<void> => {
    await Promise.all([delay(fault.atMs), ...earlier]);
    await prepare(scene, fault);
    announce(scene, fault);
    const struck = strike(scene, fault);
    const lasted = Promise.all([struck, delay(fault.forMs)]);
    // A daemon may ignore SIGTERM. The checker reports a fault that never heals.
    if (fault.kind === "restart" && !(await inTime(lasted))) return;
    await lasted;
    // Before the repair, so that whatever the repair lets happen comes later in the history.
    scene.ledger.note({ type: "healed", fault });
    (await struck)();
    await recover(scene, fault);
  };
  await Promise.all(
    faults.map((fault) => {
      const claims = claimsOf(fault, scene.site.hosts);
      const played = play(
        fault,
        claims.map((claim) => latest.get(claim)),
      );
      for (const claim of claims) latest.set(claim, played);
      return played;
    }),
  );
}
