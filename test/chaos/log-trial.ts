// One broker after another fails under the real journal, and controllers start from nothing but the log.
import { rmSync } from "node:fs";
import { resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { messageOf } from "../../proto/errors.ts";
import { keepWriting, Tally } from "./log-writer.ts";
import { eventually } from "./patience.ts";
import { natsVersion, system } from "./sandbox.ts";
import { Dice } from "./schedule.ts";
import type { Trial } from "./suite.ts";
import { BROKERS, Trio } from "./trio.ts";

const FAULTS = ["SIGKILL", "SIGKILL", "SIGSTOP", "SIGSTOP", "SIGSTOP", "SIGINT", "a lost disk"] as const;
const DEATHS = ["lives", "dies with it", "dies at its return", "dies afterwards"] as const;

/** Notes each message that two replicas hold with different content. */
function compare(trio: Trio, tally: Tally, known: Set<number>): void {
  const seen = new Map<number, Buffer>();
  for (const name of BROKERS) {
    for (const [seq, content] of trio.messages(name)) {
      if (seen.get(seq)?.equals(content) === false && !known.has(seq)) {
        known.add(seq);
        tally.note("replicas differ", `message ${seq}`);
      }
      seen.set(seq, content);
    }
  }
}

async function strikeInTurn(trio: Trio, tally: Tally, { seed, duration }: Trial): Promise<void> {
  const dice = new Dice(`log ${seed}`);
  const observer = await trio.connect();
  let bus = await trio.connect();
  const systemBus = await trio.connect("system");
  const load = { snapshotEvery: seed % 2 === 0 ? 50 : 10_000, hasBallast: seed % 4 === 0 };
  const write = (): void => void keepWriting(bus, systemBus, tally, load);
  const replaceController = async (): Promise<void> => {
    await bus.close();
    bus = await trio.connect();
    write();
  };
  const writesAgain = (): Promise<boolean> => {
    const before = tally.writes;
    return eventually("a controller writes", async () => tally.writes > before);
  };
  const differing = new Set<number>();
  write();
  for (const began = performance.now(); performance.now() - began < duration; ) {
    await writesAgain();
    const leader = await trio.leader(observer, (name) => tally.note("a broker did not rejoin", name));
    const [fault, death] = [dice.pick(FAULTS), dice.pick(DEATHS)];
    const victim = dice.pick([leader, leader, leader, ...BROKERS]);
    await delay(dice.between(0, 1000));
    tally.note("faults", `${fault} to ${victim}${victim === leader ? ", which leads" : ""}; the controller ${death}`);
    await trio.signal(victim, fault === "a lost disk" ? "SIGKILL" : fault);
    if (fault === "a lost disk") rmSync(trio.store(victim), { recursive: true });
    if (death === "dies with it") await replaceController();
    if (dice.between(0, 2) > 0) await writesAgain();
    await delay(dice.between(0, 2000));
    if (fault === "SIGSTOP") await trio.signal(victim, "SIGCONT");
    else trio.start(victim);
    if (death === "dies at its return") await replaceController();
    await writesAgain();
    if (death === "dies afterwards") await replaceController();
    try {
      compare(trio, tally, differing);
    } catch {
      // A block was removed under the reading. The next round looks again.
    }
    for (const name of BROKERS.filter((each) => !trio.isRunning(each))) {
      tally.note("a broker crashed", name);
      trio.start(name);
    }
  }
  await replaceController();
  await writesAgain();
}

/** Returns whether every controller could start, and had all that was acknowledged. */
export async function runLogTrial(trial: Trial): Promise<boolean> {
  const folder = resolve(".cache/chaos", `seed-${trial.seed}-log`);
  system("ip", ["link", "set", "lo", "up"]);
  rmSync(folder, { recursive: true, force: true });
  console.log(
    `nats-server ${natsVersion()}, seed ${trial.seed}, ${trial.duration / 1000} s; the brokers' stores and logs are in ${folder}`,
  );
  const tally = new Tally((line) => console.log(`${new Date().toISOString().slice(11, 23)}  ${line}`));
  const trio = await Trio.start(folder);
  await strikeInTurn(trio, tally, trial).catch((error: unknown) => tally.note("VIOLATION hung", messageOf(error)));
  await trio.stop();
  console.log([`${tally.writes} writes`, ...[...tally.counts].map(([what, count]) => `${what}: ${count}`)].join(", "));
  return ![...tally.counts.keys()].some((what) => what.startsWith("VIOLATION"));
}
