// The events of short runs on many nodes, kept in place of an acknowledgement: that saves one message of a node's three.
// A client that lacks them probes, as it does any silent node, and gets them again.
import type { Link } from "../proto/link.ts";
import { wire } from "../proto/messages.ts";
import { PAUSE_MS, REMEMBER_MS } from "../proto/pacing.ts";
import { localNow } from "./clock.ts";

// Smaller runs can follow each other too fast for their events to be kept.
const LEAST_NODES = 32;
// Of one run, and of all. Past these, runs are acknowledged.
const MOST_BYTES = 4096;
const MOST_BYTES_IN_ALL = 512 * 1024;
// Charged for each chunk, for the objects around it.
const CHUNK_BYTES = 512;
// A dead connection is noticed well within this time, and what was written to it meanwhile is lost.
const RECENT_MS = 30_000;

/** One run's events so far, while they are few enough to keep. */
export class Tail {
  readonly chunks: wire.Chunk[] = [];
  bytes = 0;

  static of({ size, hasInput }: wire.Dispatch): Tail | undefined {
    return size >= LEAST_NODES && !hasInput ? new Tail() : undefined;
  }

  /** Returns whether it still has them all. */
  add({ seq, data, end }: wire.Chunk): boolean {
    if (seq <= this.chunks.length) return true;
    this.bytes += data.length + CHUNK_BYTES;
    if (this.bytes > MOST_BYTES) return false;
    // A copy, because the original would hold a whole pool of buffers in memory.
    this.chunks.push(new wire.Chunk({ seq, data: new Uint8Array(data), end }));
    return true;
  }
}

interface Kept {
  tail: Tail;
  since: number;
  forMs: number;
}

/** By the subject on which they were sent. There is no timer: old ones go when a new one comes. */
export class Tails {
  readonly #kept = new Map<string, Kept>();
  #bytes = 0;
  #lostAt = 0;

  constructor(private readonly link: Pick<Link, "connected" | "send">) {}

  /** Returns whether there was room. */
  keep(subject: string, tail: Tail): boolean {
    const now = localNow();
    for (const [old, kept] of this.#kept) {
      if (now - kept.since < REMEMBER_MS) break;
      if (now - kept.since < kept.forMs) continue;
      this.#bytes -= kept.tail.bytes;
      this.#kept.delete(old);
    }
    if (!this.link.connected || this.#bytes + tail.bytes > MOST_BYTES_IN_ALL) return false;
    this.#bytes += tail.bytes;
    this.#kept.set(subject, { tail, since: now, forMs: REMEMBER_MS });
    return true;
  }

  /** Returns whether the run is one of those kept. */
  answer(subject: string, { probe, pausing }: wire.ToAgent): boolean {
    const kept = this.#kept.get(subject);
    if (kept && pausing) kept.forMs = localNow() - kept.since + PAUSE_MS;
    if (kept && probe) this.#repeat(subject, kept.tail);
    return kept !== undefined;
  }

  /** A client that has found this agent absent may give up before its next probe, so recent events go again. */
  linkChanged(): void {
    if (!this.link.connected) this.#lostAt = localNow();
    for (const [subject, { tail, since }] of this.link.connected ? this.#kept : []) {
      if (this.#lostAt - since < RECENT_MS) this.#repeat(subject, tail);
    }
  }

  #repeat(subject: string, { chunks }: Tail): void {
    for (const events of chunks) {
      this.link.send(subject, wire.ToClient.encode(new wire.ToClient({ events, kept: true })).finish());
    }
  }
}
