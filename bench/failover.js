// `node bench/failover.js [ROUNDS]`: seconds from the loss of a daemon until a new `ctl run` has ended on three nodes.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const CTL = fileURLToPath(new URL("../dist/ctl.cjs", import.meta.url));
// For a daemon that has come back to catch up.
const SETTLE_MS = 3000;
const home = mkdtempSync(join(tmpdir(), "ctl-failover-"));
const ctl = (...args) =>
  execFileSync(process.execPath, [CTL, ...args], { env: { ...process.env, CTL_HOME: home }, encoding: "utf8" });

function leaders() {
  const daemons = ctl("dev", "status", "--json")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const electedAt = ({ name }) =>
    [...readFileSync(join(home, "dev/logs", `${name}.log`), "utf8").matchAll(/\] (\S+ \S+) .*new stream leader/g)].at(
      -1,
    )?.[1] ?? "";
  const brokers = daemons
    .filter(({ kind }) => kind === "broker")
    .sort((a, b) => electedAt(b).localeCompare(electedAt(a)));
  return { broker: brokers[0], controller: daemons.find(({ leader }) => leader) };
}

function secondsOfRun() {
  const began = performance.now();
  ctl("run", "n[1-3]", "--", "true");
  return ((performance.now() - began) / 1000).toFixed(1);
}

ctl("dev", "up", "n[1-3]", "--brokers", "3", "--controllers", "2");
try {
  console.log(`no fault: ${secondsOfRun()}`);
  for (const kinds of [["broker"], ["controller"], ["broker", "controller"]]) {
    for (const signal of ["SIGKILL", "SIGSTOP"]) {
      const times = [];
      while (times.length < Number(process.argv[2] ?? 3)) {
        const current = leaders();
        const victims = kinds.map((kind) => current[kind]);
        for (const { pid } of victims) process.kill(pid, signal);
        times.push(secondsOfRun());
        for (const { pid, name } of victims) {
          if (signal === "SIGSTOP") process.kill(pid, "SIGCONT");
          else ctl("dev", "start", name);
        }
        await delay(SETTLE_MS);
      }
      console.log(`leading ${kinds.join(" and ")}, ${signal}: ${times.join(" ")}`);
    }
  }
} finally {
  ctl("dev", "down");
  rmSync(home, { recursive: true });
}
