// How much of a viewer's input a session has. It is on disk so that a restarted agent types nothing twice.
import {
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  openSync,
  readdirSync,
  readSync,
  rmSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";

// A format byte, and the count as a double.
const FORMAT = 1;
const BYTES = 9;

export class Tally {
  count = 0;
  readonly #fd: number;

  constructor(folder: string, session: string, viewer: string) {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    this.#fd = openSync(join(folder, `${session}.${viewer}`), constants.O_RDWR | constants.O_CREAT, 0o600);
    const stored = Buffer.alloc(BYTES);
    if (readSync(this.#fd, stored, 0, BYTES, 0) === BYTES && stored[0] === FORMAT) this.count = stored.readDoubleBE(1);
  }

  set(count: number): void {
    const stored = Buffer.alloc(BYTES, FORMAT);
    stored.writeDoubleBE(count, 1);
    writeSync(this.#fd, stored, 0, BYTES, 0);
    this.count = count;
  }

  close(): void {
    closeSync(this.#fd);
  }
}

/** Deletes the tallies of sessions that take no more input. */
export async function sweepTallies(folder: string, running: () => Promise<Set<string>>): Promise<void> {
  const files = existsSync(folder) ? readdirSync(folder) : [];
  if (files.length === 0) return;
  const ids = await running();
  for (const file of files) if (!ids.has(file.split(".")[0] ?? "")) rmSync(join(folder, file), { force: true });
}
