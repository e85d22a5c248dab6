// A keeper that dies leaves its processes running. The journal names them, and so does this list, in case the journal is
// damaged too: they would otherwise run on beside their retries, where nothing can cancel them.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Family } from "./family.ts";
import { FILES } from "./folder.ts";
import type { Holding } from "./holding.ts";

const HEADER = "ctl-running 1";

/** It is not synced, since no process outlives a power cut. */
export function noteRunning(folder: string, all: Iterable<Holding>): void {
  const lines = [HEADER];
  for (const { live, record } of all) if (live) lines.push(record.key);
  try {
    writeFileSync(join(folder, FILES.running), `${lines.join("\n")}\n`, { mode: 0o600 });
  } catch {
    // On a full disk the journal, which keeps room, must do.
  }
}

/** Ends what the last keeper ran and this one has no record of. */
export async function endOrphans(folder: string, all: Iterable<Holding>): Promise<void> {
  let lines: string[];
  try {
    lines = readFileSync(join(folder, FILES.running), "latin1").split("\n");
  } catch {
    // No keeper has run anything here.
    return;
  }
  const keys = new Set(lines[0] === HEADER ? lines.filter((line) => /^[\da-f-]{36}$/.test(line)) : []);
  for (const { record } of all) keys.delete(record.key);
  await Promise.all([...keys].map((key) => new Family(key).end()));
}
