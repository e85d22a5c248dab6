// nats-server does not get over a full disk. 2.9.10 deadlocks on the first failed write, without a word, and others turn
// JetStream off until they are restarted.

import { existsSync, readdirSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { logFolder } from "./broker-blocks.ts";
import { BROKER_FILES } from "./broker-config.ts";

// Its largest single write, and twice that, so that a disk at the limit does not cause one restart after another.
const FULL_BYTES = 8 << 20;
const ROOM_BYTES = 2 * FULL_BYTES;
const LOOK_MS = 50;
const DELETION_LOOK_MS = 200;

function freeBytes(folder: string): number {
  const store = join(folder, BROKER_FILES.store);
  try {
    const { blocks, bfree, bavail, bsize } = statfsSync(existsSync(store) ? store : folder);
    if (blocks > 0) return (process.getuid?.() === 0 ? bfree : bavail) * bsize;
  } catch {
    // A disk that cannot be measured is no reason to keep the broker from running.
  }
  return Number.POSITIVE_INFINITY;
}

/** Watches the disk under a broker's folder, and calls `onRoom` each time that it has room again after being full. */
export class DiskWatch {
  full = false;
  onRoom: () => void = () => {};

  constructor(
    private readonly folder: string,
    private readonly report: (line: string) => void,
  ) {
    this.#look();
    setInterval(() => this.#look(), LOOK_MS);
  }

  #look(): void {
    const full = freeBytes(this.folder) < (this.full ? ROOM_BYTES : FULL_BYTES);
    if (full === this.full) return;
    this.full = full;
    if (full)
      this.report(`the disk of ${this.folder} is full: free ${ROOM_BYTES >> 20} MiB, and the broker starts anew`);
    else this.onRoom();
  }
}

/**
 * A server goes on acknowledging writes to files that have been deleted. Started anew while a controller still leads, it
 * gets the whole state again. One of three deletes its own copy at times, and gets another from its peers.
 */
export function watchForDeletion(folder: string, signal: AbortSignal, onDeleted: () => void): void {
  if (existsSync(join(folder, BROKER_FILES.routeKey))) return;
  let missed: number | undefined;
  const timer = setInterval(() => {
    try {
      const log = logFolder(join(folder, BROKER_FILES.store));
      if (log && readdirSync(log).some((name) => name.endsWith(".blk"))) missed = 0;
      // Not at once, so that a deletion under way is over.
      else if (missed !== undefined && ++missed === 5) onDeleted();
    } catch {
      // The folder went during the look. The next one tells.
    }
  }, DELETION_LOOK_MS);
  signal.addEventListener("abort", () => clearInterval(timer));
}
