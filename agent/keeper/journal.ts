import {
  closeSync,
  constants,
  fdatasync,
  fstatSync,
  fsyncSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { syncPath } from "../../proto/durable.ts";
import type { wire } from "../../proto/messages.ts";
import { isFileAt } from "./folder.ts";
import { encodeEntry, encodeLength, HEADER, lengthFileOf } from "./journal-format.ts";

// The file grows ahead of need, so that an end has room on a full disk, and a sync has no metadata to write.
const GROWTH = 128 * 1024;
/** More than the entry of an end can take, given the limits on its texts. */
const END_ROOM = 16 * 1024;
export const ROOM_FOR_START: number = GROWTH + 2 * END_ROOM;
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
  private lengthFd: number | undefined;
  /** Whether the file's name is on the disk. An earlier keeper may have died before it saw to that. */
  private isNamed = false;
  /** After a failed sync the kernel drops what it could not write, and the next sync succeeds without it. */
  private mustRewrite = false;
  private end: number;
  private size: number;
  private compactAt: number;
  private endsDue = 0;
  private syncing: Promise<void> | undefined;
  private nextSync: Promise<void> | undefined;

  /** `end` is from `readJournal`. `current` gives all that is worth keeping. `isOurs`: the folder still is. */
  constructor(
    file: string,
    end: number,
    current: () => wire.KeeperRecord[],
    private readonly isOurs: () => boolean = () => true,
  ) {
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
    if (this.end > this.compactAt) this.compact();
    const entry = encodeEntry(record);
    this.reserve(entry.length);
    this.promise(this.end + entry.length);
    this.put(entry);
    this.endsDue++;
  }

  /** Throws if a start would be refused. */
  check(): void {
    this.mend();
    this.reserve(END_ROOM);
    this.promise(this.end);
  }

  /** Writes the journal anew if it was deleted, cut short or overwritten from the start, or could not be synced. */
  mend(): void {
    if (this.syncing) return;
    const header = Buffer.alloc(HEADER.length);
    readSync(this.fd, header, 0, header.length, 0);
    const isIntact = isFileAt(this.fd, this.file) && fstatSync(this.fd).size >= this.end && header.equals(HEADER);
    if (this.mustRewrite || !isIntact) this.rewrite();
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
      this.putUnwritten();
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
        this.isSound = false;
        this.mustRewrite ||= error !== null;
        try {
          if (error) throw error;
          this.syncName();
          this.isSound = true;
          resolve();
        } catch (cause) {
          reject(cause);
        }
      });
    });
    return this.syncing;
  }

  /** Sheds old entries, if there is room for a copy. */
  compact(): void {
    if (this.syncing) return;
    try {
      this.rewrite();
    } catch {
      // The long journal is as good.
    }
    this.compactAt = 2 * this.end + COMPACT_SLACK;
  }

  private reserve(bytes: number): void {
    this.putUnwritten();
    const needed = this.end + bytes + (this.endsDue + 1) * END_ROOM;
    if (needed <= this.size) return;
    writeAll(this.fd, Buffer.alloc(needed + GROWTH - this.size), this.size);
    this.size = needed + GROWTH;
  }

  /** A later keeper takes a journal that is shorter than this for damaged. */
  private promise(length: number): void {
    this.lengthFd ??= openSync(lengthFileOf(this.file), constants.O_WRONLY | constants.O_CREAT, 0o600);
    writeAll(this.lengthFd, encodeLength(length), 0);
  }

  private syncName(): void {
    if (this.isNamed) return;
    const folder = dirname(this.file);
    syncPath(folder);
    try {
      syncPath(dirname(folder));
    } catch {
      // A parent that we may not read is not one that we made.
    }
    this.isNamed = true;
  }

  private putUnwritten(): void {
    for (let entry = this.unwritten[0]; entry; entry = this.unwritten[0]) {
      this.put(entry);
      this.unwritten.shift();
    }
  }

  private put(entry: Buffer): void {
    writeAll(this.fd, entry, this.end);
    this.end += entry.length;
    this.size = Math.max(this.size, this.end);
  }

  private rewrite(): void {
    if (!this.isOurs()) throw new Error("the keeper has lost its folder");
    const room = this.endsDue * END_ROOM;
    const bytes = Buffer.concat([HEADER, ...this.current().map(encodeEntry), Buffer.alloc(room)]);
    const fd = openSync(`${this.file}.new`, "w+", 0o600);
    try {
      writeAll(fd, bytes, 0);
      fsyncSync(fd);
      if (this.lengthFd !== undefined) closeSync(this.lengthFd);
      this.lengthFd = undefined;
      // Until the rename, what is promised must hold for both files.
      rmSync(lengthFileOf(this.file), { force: true });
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
    this.unwritten.length = 0;
    this.isNamed = this.isSound = this.mustRewrite = false;
    this.syncName();
    this.promise(this.end);
  }
}
