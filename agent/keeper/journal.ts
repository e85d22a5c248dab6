import { closeSync, fdatasync, fsyncSync, openSync, renameSync, rmSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import type { wire } from "../../proto/messages.ts";
import { encodeEntry, HEADER } from "./journal-format.ts";

// The file grows ahead of need, so that an end has room on a full disk, and a sync has no metadata to write.
const GROWTH = 128 * 1024;
/** More than the entry of an end can take, given the limits on its texts. */
const END_ROOM = 16 * 1024;
const COMPACT_SLACK = 2 * 1024 * 1024;

export function writeAll(fd: number, bytes: Uint8Array, position: number): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done, bytes.length - done, position + done);
}

/** The keeper's records on disk. */
export class Journal {
  /** The last sync succeeded. */
  isSound = false;
  private readonly file: string;
  private readonly current: () => wire.KeeperRecord[];
  private readonly unwritten: Buffer[] = [];
  private fd = -1;
  private end: number;
  private size: number;
  private compactAt: number;
  private endsDue = 0;
  private syncing: Promise<void> | undefined;
  private nextSync: Promise<void> | undefined;

  /** `end` is from `readJournal`. `current` gives all that is worth keeping. */
  constructor(file: string, end: number, current: () => wire.KeeperRecord[]) {
    this.file = file;
    this.current = current;
    this.end = end;
    this.size = end;
    this.compactAt = COMPACT_SLACK;
    if (end === 0) this.rewrite();
    else this.fd = openSync(file, "r+");
  }

  /** Throws, with nothing recorded, unless there is room for the end too. */
  begin(record: wire.KeeperRecord): void {
    if (!this.flush()) throw new Error("earlier records are still waiting for room");
    if (this.end > this.compactAt && !this.syncing) this.compact();
    const entry = encodeEntry(record);
    const needed = this.end + entry.length + (this.endsDue + 1) * END_ROOM;
    if (needed > this.size) {
      writeAll(this.fd, Buffer.alloc(needed + GROWTH - this.size), this.size);
      this.size = needed + GROWTH;
    }
    this.put(entry);
    this.endsDue++;
  }

  finish(record: wire.KeeperRecord): void {
    this.endsDue--;
    this.update(record);
  }

  /** What cannot be written now waits for `flush`. */
  update(record: wire.KeeperRecord): void {
    this.unwritten.push(encodeEntry(record));
    this.flush();
  }

  /** Whether everything is written. */
  flush(): boolean {
    try {
      for (let entry = this.unwritten[0]; entry; entry = this.unwritten[0]) {
        this.put(entry);
        this.unwritten.shift();
      }
      return true;
    } catch {
      // The disk is full. The keeper stays, and tries again.
      return false;
    }
  }

  /** Resolves once all that is written is on the disk. Callers that come during one sync share the next. */
  sync(): Promise<void> {
    if (this.syncing) {
      const again = (): Promise<void> => {
        this.nextSync = undefined;
        return this.sync();
      };
      this.nextSync ??= this.syncing.then(again, again);
      return this.nextSync;
    }
    this.syncing = new Promise((resolve, reject) => {
      fdatasync(this.fd, (error) => {
        this.syncing = undefined;
        this.isSound = !error;
        if (error) reject(error);
        else resolve();
      });
    });
    return this.syncing;
  }

  private put(entry: Buffer): void {
    writeAll(this.fd, entry, this.end);
    this.end += entry.length;
    this.size = Math.max(this.size, this.end);
  }

  private compact(): void {
    try {
      this.rewrite();
    } catch {
      // No room for a copy: the long journal is as good.
    }
    this.compactAt = 2 * this.end + COMPACT_SLACK;
  }

  private rewrite(): void {
    const room = this.endsDue * END_ROOM;
    const bytes = Buffer.concat([HEADER, ...this.current().map(encodeEntry), Buffer.alloc(room)]);
    const fd = openSync(`${this.file}.new`, "w", 0o600);
    try {
      writeAll(fd, bytes, 0);
      fsyncSync(fd);
      renameSync(`${this.file}.new`, this.file);
    } catch (error) {
      closeSync(fd);
      rmSync(`${this.file}.new`, { force: true });
      throw error;
    }
    if (this.fd >= 0) closeSync(this.fd);
    this.fd = fd;
    this.size = bytes.length;
    this.end = bytes.length - room;
    const folder = openSync(dirname(this.file), "r");
    fsyncSync(folder);
    closeSync(folder);
  }
}
