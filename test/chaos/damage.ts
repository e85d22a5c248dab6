// Harm to files.
import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { basename, join } from "node:path";
import { BROKER_FOLDER } from "../../deploy/broker-config.ts";
import { codeOf } from "../../proto/errors.ts";
import type { Machine } from "./machine.ts";
import type { Fault } from "./schedule.ts";

const HEAD_BYTES = 8192;
// The running jobs' logs are among these.
const NEWEST_LOGS = 4;

export const storeOf = ({ home }: Machine): string => join(home, BROKER_FOLDER, "store");
export const journalOf = ({ home }: Machine): string => join(home, "state", "journal");

function filesIn(folder: string): string[] {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: "utf8" }) : [];
  return names.map((name) => join(folder, name));
}

/** The last block of the state's log that holds anything. */
export function newestBlock(broker: Machine): string[] {
  const blocks = filesIn(storeOf(broker)).filter(
    (file) => /\/CTL_LOG\/msgs\/\d+\.blk$/.test(file) && statSync(file).size > 0,
  );
  return blocks.sort((a, b) => Number.parseInt(basename(a), 10) - Number.parseInt(basename(b), 10)).slice(-1);
}

export function newestLogs({ home }: Machine): string[] {
  const age = (file: string): number => statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return filesIn(join(home, "state", "logs"))
    .sort((a, b) => age(a) - age(b))
    .slice(-NEWEST_LOGS);
}

/** The piece of work whose output a log holds. */
export const writerOf = (log: string): string | undefined => /job-\d+(?= )/.exec(readFileSync(log, "latin1"))?.[0];

/** Cuts off or zeroes the last bytes that were written: a journal ends in zeros that it has set aside. */
export function spoilTail(file: string, { how, amount = 0 }: Fault): void {
  if (!existsSync(file)) return;
  const bytes = readFileSync(file);
  const from = Math.max(bytes.findLastIndex((byte) => byte !== 0) + 1 - amount, 0);
  if (how === "torn") truncateSync(file, from);
  else writeFileSync(file, bytes.fill(0, from), { flag: "r+" });
}

export function zeroHead(file: string): void {
  if (existsSync(file)) writeFileSync(file, readFileSync(file).subarray(0, HEAD_BYTES).fill(0), { flag: "r+" });
}

/** Leaves no free byte on the disk. Returns the repair. */
export function fill(machine: Machine): () => void {
  const filler = join(machine.folder, "filler");
  const topUp = (): void => {
    // ext4 refuses a large write while it still has room for small ones.
    for (const block of [Buffer.alloc(4 << 20), Buffer.alloc(4096)]) {
      try {
        for (;;) appendFileSync(filler, block);
      } catch (error) {
        if (codeOf(error) !== "ENOSPC") throw error;
      }
    }
  };
  topUp();
  // A copy that fails gives its room back.
  const timer = setInterval(topUp, 100);
  return () => {
    clearInterval(timer);
    rmSync(filler, { force: true });
    machine.sync();
  };
}
