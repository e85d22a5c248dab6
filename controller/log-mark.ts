// What a controller keeps on its own disk of the log: how far that has got. It shows a log that has gone back, or is gone.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../proto/errors.ts";
import { formatRecord, readRecord } from "../proto/stored.ts";
import { now } from "./clock.ts";
import type { Place } from "./replay.ts";
import { ON_DISK_AFTER_MS } from "./trimmer.ts";

export interface Mark extends Pick<Place, "position" | "created" | "writers"> {
  /** By the wall clock. */
  time: number;
}

const BOOT_ID = "/proc/sys/kernel/random/boot_id";
const MOST_WRITERS = 100;
const NOWHERE: Mark = { position: 0, created: "", writers: new Set(), time: 0 };

export class LogMark {
  /** This host has restarted since the mark was written, and no leader has been seen since. Its power may have failed. */
  isAfterReboot: boolean;
  private readonly file: string;
  private readonly boot = existsSync(BOOT_ID) ? readFileSync(BOOT_ID, "latin1").trim() : "";
  /** The mark lags, so that what a power cut may take from the log is never in it. */
  private next = { mark: NOWHERE, at: Number.NEGATIVE_INFINITY };
  private written: number | undefined;
  private hasWarned = false;

  constructor(
    folder: string,
    private readonly warn: (line: string) => void,
  ) {
    this.file = join(folder, "controller", "log-mark");
    this.isAfterReboot = (this.read()?.boot ?? this.boot) !== this.boot;
  }

  /** Undefined if this controller has never seen a state. */
  read(): (Mark & { boot?: string }) | undefined {
    if (!existsSync(this.file)) return undefined;
    try {
      const { position, created, writers, time, boot } = readRecord(this.file);
      const known = new Set(Array.isArray(writers) ? writers.map(String) : []);
      const place = { position: Number(position), created: String(created), writers: known };
      return { ...place, time: Number(time), boot: String(boot) };
    } catch {
      // A torn mark still shows that there was a state.
      return { ...NOWHERE, boot: "unknown" };
    }
  }

  /** Call it often, with the end of a log that holds a state. */
  note({ position, created, writers }: Place): void {
    if (now() - this.next.at < ON_DISK_AFTER_MS) return;
    const { mark } = this.next;
    this.next = { mark: { position, created, writers: new Set(writers), time: Date.now() }, at: now() };
    if (mark.position === this.written || (mark === NOWHERE && existsSync(this.file))) return;
    try {
      const draft = `${this.file}.${process.pid}`;
      const record = { ...mark, writers: [...mark.writers].slice(-MOST_WRITERS), boot: this.boot };
      writeFileSync(draft, formatRecord(record), { mode: 0o600, flush: true });
      renameSync(draft, this.file);
      this.written = mark.position;
    } catch (error) {
      if (!this.hasWarned) this.warn(`a log that goes back may go unnoticed: ${messageOf(error)}`);
      this.hasWarned = true;
    }
  }
}
