// The leader's writes. Events apply to the state at once and reach the log in shared batches, so nothing that was
// read from the state may leave the controller before `settled` returns.
import { UsageError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { now } from "./clock.ts";
import { FencedError, type LogStream } from "./log-stream.ts";
import { type Backlog, LOG_FORMAT } from "./replay.ts";
import type { State } from "./state.ts";

/** How long a leader trusts its last look at the log. A standby waits longer than this for a silent leader. */
export const LEASE_MS = 2000;
// Replaying less than this is quick anyway.
const SNAPSHOT_AFTER_BYTES = 8 << 20;
// Batches are filled up to this size, because a replay has many in flight. Only a single large request exceeds it.
const FULL_BATCH_BYTES = 512 << 10;

export interface JournalOptions {
  stream: LogStream;
  state: State;
  position: number;
  backlog: Backlog;
  maxBatchBytes: number;
  /** In batches. */
  snapshotEvery: number;
  /** Aborted, with the cause, when this controller stops leading. */
  term: AbortController;
}

/** Encoded events. Protobuf messages merge when they are joined, so a batch is a header followed by these. */
interface Batch {
  pieces: Uint8Array[];
  bytes: number;
}

function encode(events: wire.LogEvent[]): Uint8Array {
  return wire.LogBatch.encode(new wire.LogBatch({ events })).finish();
}

export class Journal {
  private readonly writer = newId();
  private position: number;
  private backlog: Backlog;
  private snapshotBytes = 0;
  /** The last batch in line, while it still takes events. */
  private open: Batch | undefined;
  private tail: Promise<void> = Promise.resolve();
  private confirmedAt = Number.NEGATIVE_INFINITY;
  private checking = false;

  constructor(private readonly options: JournalOptions) {
    this.position = options.position;
    this.backlog = { ...options.backlog };
  }

  /** Applies the events and stores them, all or none. Even with no events it appends, which proves the lead. */
  record(events: wire.LogEvent[]): void {
    const { state, maxBatchBytes, snapshotEvery } = this.options;
    const piece = encode(events);
    if (piece.length > maxBatchBytes) {
      throw new UsageError(`the request takes ${piece.length} bytes to store, and the limit is ${maxBatchBytes}`);
    }
    for (const event of events) state.apply(event);
    const batch = this.open && this.open.bytes + piece.length <= FULL_BATCH_BYTES ? this.open : this.openBatch();
    batch.pieces.push(piece);
    batch.bytes += piece.length;
    this.backlog.bytes += piece.length;
    const isLong = this.backlog.bytes > Math.max(SNAPSHOT_AFTER_BYTES, this.snapshotBytes);
    if (isLong || this.backlog.batches >= snapshotEvery) this.snapshot();
  }

  /** Returns once all that is recorded is stored and this controller is known to lead. Throws if it leads no more. */
  async settled(): Promise<void> {
    await this.tail;
    while (now() - this.confirmedAt > LEASE_MS) await this.check();
    this.options.term.signal.throwIfAborted();
  }

  /** After a break in the connection, a standby may have taken over without waiting. */
  doubt(): void {
    this.confirmedAt = Number.NEGATIVE_INFINITY;
  }

  /** Looks whether anyone else has written to the log. */
  check(): Promise<void> {
    if (this.checking) return this.tail;
    this.checking = true;
    this.enqueue(async () => {
      const asked = now();
      // Without an answer the lease just runs out; the append below then waits for the broker or ends the term.
      const extent = await this.options.stream.extent().catch(() => undefined);
      if (extent?.last === this.position) this.confirmedAt = asked;
      else if (extent && extent.last > this.position) throw new FencedError();
      else await this.append({ pieces: [], bytes: 0 });
      this.checking = false;
    });
    return this.tail;
  }

  private enqueue(step: () => Promise<void>): void {
    this.tail = this.tail.then(step);
    this.tail.catch((error: unknown) => this.options.term.abort(error));
  }

  private openBatch(): Batch {
    const batch: Batch = { pieces: [], bytes: 0 };
    this.open = batch;
    this.backlog.batches++;
    this.enqueue(() => {
      if (this.open === batch) this.open = undefined;
      return this.append(batch);
    });
    return batch;
  }

  private async append({ pieces }: Batch, snapshotPart = 0, snapshotParts = 0): Promise<void> {
    const { stream, term } = this.options;
    const header = wire.LogBatch.encode(
      new wire.LogBatch({ format: LOG_FORMAT, writer: this.writer, snapshotPart, snapshotParts }),
    );
    const asked = now();
    await stream.append(Buffer.concat([header.finish(), ...pieces]), this.position, term.signal);
    this.position++;
    this.confirmedAt = asked;
  }

  /** Stores the whole state, and purges all that came before. */
  snapshot(): void {
    const { state, stream } = this.options;
    let part: Batch = { pieces: [], bytes: 0 };
    const parts = [part];
    for (const event of state.snapshot()) {
      const piece = encode([event]);
      if (part.bytes > 0 && part.bytes + piece.length > FULL_BATCH_BYTES) {
        part = { pieces: [], bytes: 0 };
        parts.push(part);
      }
      part.pieces.push(piece);
      part.bytes += piece.length;
    }
    this.open = undefined;
    this.backlog = { batches: 0, bytes: 0 };
    this.snapshotBytes = parts.reduce((sum, { bytes }) => sum + bytes, 0);
    this.enqueue(async () => {
      const first = this.position + 1;
      for (const [index, each] of parts.entries()) await this.append(each, index + 1, parts.length);
      // A failed purge only wastes space, until the next one.
      await stream.purgeBefore(first).catch(() => undefined);
    });
  }
}
