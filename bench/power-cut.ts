// How far back a power cut takes the log, with `ctl broker` and with nats-server by itself on the same configuration.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { LogStream } from "../controller/log-stream.ts";
import { prepareBroker } from "../deploy/broker.ts";
import { freePort, LOOPBACK } from "../deploy/dev/port.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { Disk } from "../test/support/disk.ts";
import { CTL } from "./cluster.ts";
import type { Benchmark, Defer } from "./runner.ts";

const ROUNDS = 10;
const WRITE_EVERY_MS = 5;
const LEAST_WRITING_MS = 3000;
const BATCH = Buffer.alloc(500, 1);
const LIMIT_S = 1;

/** The age, at each cut, of the oldest acknowledged write that was lost. */
async function losses(start: (home: string) => ChildProcess, defer: Defer): Promise<number[]> {
  const home = mkdtempSync(join(tmpdir(), "ctl-bench-"));
  const place = ["--host", LOOPBACK, "--listen", LOOPBACK, "--port", `${await freePort()}`];
  execFileSync(process.execPath, [CTL, "init", ...place], { env: { ...process.env, CTL_HOME: home }, stdio: "pipe" });
  const disk = new Disk(join(home, "broker/store"));
  const { profile } = await readControllerHome(home);
  let broker = start(home);
  const kill = async (): Promise<void> => {
    broker.kill("SIGKILL");
    await once(broker, "close");
  };
  defer(async () => {
    await kill();
    disk.remove();
    rmSync(home, { recursive: true });
  });
  const seconds: number[] = [];
  let acknowledged = new Map<number, number>();
  let cutAt = 0;
  for (;;) {
    const bus = await connectBus(profile, { waitForBroker() {} });
    const stream = await LogStream.open(bus);
    let { last } = await stream.extent();
    if (cutAt > 0) seconds.push((cutAt - (acknowledged.get(last + 1) ?? cutAt)) / 1000);
    if (seconds.length === ROUNDS) return bus.close().then(() => seconds);
    acknowledged = new Map();
    for (const end = performance.now() + LEAST_WRITING_MS * (1 + Math.random()); performance.now() < end; ) {
      await stream.append(BATCH, last++, new AbortController().signal);
      acknowledged.set(last, performance.now());
      await delay(WRITE_EVERY_MS);
    }
    cutAt = performance.now();
    broker.kill("SIGSTOP");
    disk.cutPower();
    await Promise.all([kill(), bus.close()]);
    disk.powerOn();
    broker = start(home);
  }
}

function run(home: string, program: string, args: string[], cwd?: string): ChildProcess {
  // The pipe closes when the server has gone too.
  const child = spawn(program, args, {
    cwd,
    env: { ...process.env, CTL_HOME: home },
    stdio: ["ignore", "ignore", "pipe"],
  });
  child.stderr.resume();
  return child;
}

export const powerCut: Benchmark = {
  title: "the acknowledged writes that a power cut undoes, after 3 to 6 s of writing (needs root)",
  needs: [],
  async measure(defer) {
    const ours = await losses((home) => run(home, process.execPath, [CTL, "broker"]), defer);
    const bare = await losses((home) => {
      const { program, args, cwd } = prepareBroker(home, console.log);
      return run(home, program, args, cwd);
    }, defer);
    return [
      {
        work: "writes undone by a power cut, under `ctl broker`",
        unit: "s",
        samples: ours,
        target: { atMost: LIMIT_S },
      },
      { work: "the same under nats-server alone, after 3 to 6 s of writing", unit: "s", samples: bare },
    ];
  },
};
