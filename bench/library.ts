import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { connect } from "../client/index.ts";
import { startSshd } from "../test/support/sshd.ts";
import { startCluster } from "./cluster.ts";
import { type Benchmark, describe, time } from "./runner.ts";

const WARM_UP = 10;
const ROUNDS = 51;

export const library: Benchmark = {
  title: "`true` on one node through an open connection, beside ssh through an open ControlMaster",
  needs: ["ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const { contender } = await startCluster("n1", defer);
    const cluster = await connect({ home: contender([], []).env?.CTL_HOME });
    defer(() => cluster.close());
    const { config, folder, stop } = await startSshd();
    defer(stop);
    const socket = join(folder, "master");
    const flags = ["-F", config, "-S", socket];
    const master = spawn("ssh", [...flags, "-MN", "n1"], { stdio: "ignore" });
    const gone = once(master, "close");
    defer(async () => master.kill() && gone);
    while (!existsSync(socket)) {
      if (master.exitCode !== null) throw new Error("ssh could not open its master connection");
      await delay(20);
    }
    const ours: number[] = [];
    const theirs: number[] = [];
    for (let round = -WARM_UP; round < ROUNDS; round++) {
      const began = performance.now();
      const [result] = await (await cluster.run("n1", "true")).results;
      const ctl = performance.now() - began;
      if (result?.status !== "ok") throw new Error(`the run ended as ${result?.status}: ${result?.error}`);
      const ssh = await time({ name: "ssh", argv: ["ssh", ...flags, "n1", "true"], lines: [] });
      if (round < 0) continue;
      ours.push(ctl);
      theirs.push(ssh);
    }
    console.log(`${describe("ssh, ms", theirs)}\n${describe("library, ms", ours)}`);
    const samples = theirs.map((ms, round) => ms / (ours[round] ?? Number.NaN));
    return { name: "ssh / library", samples, target: { atLeast: 1 } };
  },
};
