// Many trials, each in a sandbox of its own.
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { Ledger, only } from "./history.ts";
import { natsVersion, spawnInSandbox } from "./sandbox.ts";
import { folderOf, type Trial } from "./suite.ts";

/** `args` are those of one trial, less its seed. Returns the worst exit status. */
export async function runSeeds(trial: Trial, args: string[], seeds: number[], parallel: number): Promise<number> {
  console.log(
    `nats-server ${natsVersion()}, ${seeds.length} seeds, ${trial.duration / 1000} s, brokers: ${trial.brokers}`,
  );
  const counts = new Map(trial.faults.map((kind) => [kind, 0]));
  const statuses: number[] = [];
  const waiting = [...seeds];
  const tryNext = async (): Promise<void> => {
    for (let seed = waiting.shift(); seed !== undefined; seed = waiting.shift()) {
      const child = spawnInSandbox([...args, "--seed", String(seed)], ["ignore", "pipe", "pipe"]);
      const streams = [child.stdout, child.stderr].map((stream) => (stream ? text(stream) : ""));
      const [[status], ...outputs] = await Promise.all([once(child, "exit"), ...streams]);
      const [output, folder] = [outputs.join(""), folderOf({ ...trial, seed })];
      const history = join(folder, "history.jsonl");
      if (existsSync(history)) {
        writeFileSync(join(folder, "trial.log"), output);
        for (const { fault } of only(new Ledger(history).read(), "fault"))
          counts.set(fault.kind, (counts.get(fault.kind) ?? 0) + 1);
      }
      const firstViolation = /^VIOLATION.*/m.exec(output)?.[0].slice(0, 200);
      const verdict = [status === 0 ? "ok" : "FAILED", output.trim().split("\n").at(-1), firstViolation];
      console.log(`seed ${seed}: ${verdict.filter(Boolean).join("; ")}`);
      statuses.push(status ?? 2);
    }
  };
  await Promise.all(Array.from({ length: parallel }, tryNext));
  console.log(`faults: ${[...counts].map(([kind, count]) => `${kind} ${count}`).join(", ")}`);
  console.log(`${statuses.filter((status) => status === 0).length} of ${seeds.length} seeds passed`);
  return Math.min(Math.max(...statuses), 2);
}
