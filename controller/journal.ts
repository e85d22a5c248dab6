// The leader's writes. Events apply to the state at once and reach the log in shared batches, so nothing that was
// read from the state may leave the controller before `settled` returns.
import { UsageError } from "../proto/errors.ts";
import { tryDecode, wire } from "../proto/messages.ts";
import { newId } from "../proto/names.ts";
import { now } from "./clock.ts";
import { type Extent, FencedError, type LogStream } from "./log-stream.ts";
import { type Backlog, LOG_FORMAT, type Place } from "./replay.ts";
import type { Replicas } from "./replicas.ts";
import type { State } from "./state.ts";
import { Trimmer } from "./trimmer.ts";

/** How long a leader trusts its last look at the log. A standby waits longer than this for a silent leader. */
export const LEASE_MS = 2000;
// Replaying less than this is quick anyway.
const SNAPSHOT_AFTER_BYTES = 8 << 20;
// Batches are filled up to this size, because a replay has many in flight. Only a single large request exceeds it.
const FULL_BATCH_BYTES = 512 << 10;

// In case a mending does not help.
const MEND_EVERY_MS = 10_000;

export interface JournalOptions {
  stream: LogStream;
  state: State;
  /** Where in the log `state` was read. */
  from: Place;
  maxBatchBytes: number;
  /** In batches. */
  snapshotEvery: number;
  /** Aborted, with the cause, when this controller stops leading. */
  term: AbortController;
  /** Told what was wrong with the log, when the state is stored anew because of it. */
  onRepair(finding: string): void;
}

/** Encoded events. Protobuf messages merge when they are joined, so a batch is a header followed by these. */
interface Batch {
  pieces: Uint8Array[];
  bytes: number;
}

const EMPTY: Batch = { pieces: [], bytes: 0 };

function encode(events: wire.LogEvent[]): Uint8Array {
  return wire.LogBatch.encode(new wire.LogBatch({ events })).finish();
}

export class Journal {
  private readonly writer = newId();
  private readonly trimmer: Trimmer;
  private position: number;
  private lastWriter: string;
  private base: number;
  private gapAt: number;
  /** Where the writer changed, a replica may have kept a message that the others never took. */
  private readonly seam: number;
  private backlog: Backlog;
  private snapshotBytes = 0;
  /** The last batch in line, while it still takes events. */
  private open: Batch | undefined;
  private tail: Promise<void> = Promise.resolve();
  private confirmedAt = Number.NEGATIVE_INFINITY;
  private checking = false;
  private mendedAt = Number.NEGATIVE_INFINITY;
  /** A repair stores the whole state, and with it all that was waiting in line. */
  private repairs = 0;

  constructor(private readonly options: JournalOptions) {
    const { stream, from, term } = options;
    this.trimmer = new Trimmer(stream, term.signal);
    this.position = from.position;
    this.lastWriter = from.writer;
    this.base = from.base;
    this.gapAt = Math.min(from.gapAt, from.position);
    this.seam = stream.replicated ? from.position : 0;
    this.backlog = { ...from.backlog };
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

  /** The last look at the log has not been answered yet. */
  get isChecking(): boolean {
    return this.checking;
  }

  /** After a break in the connection, a standby may have taken over without waiting. */
  doubt(): void {
    this.confirmedAt = Number.NEGATIVE_INFINITY;
  }

  /** Some replica was found to lack part of the log. The next check sees to that. */
  noteGap(): void {
    this.gapAt = this.position;
  }

  /** A stalled replica takes a new copy when it is told to delete a message that it lacks, as it is after a mending. */
  async watch(replicas: Pick<Replicas, "stalled">): Promise<void> {
    // A look that fails tells nothing, and is not the way to learn of an outage.
    const stalled = await replicas.stalled(this.position).catch(() => []);
    if (stalled.length > 0) this.noteGap();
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
      else await this.store([EMPTY]);
      if (extent?.last === this.position) this.tend(extent);
      this.checking = false;
    });
    return this.tail;
  }

  /**
   * Drops what is no longer needed. But no other controller could start from a replica that lacks some of the rest, so
   * then the state is stored anew while this one still has it.
   */
  private tend({ first, last, messages }: Extent): void {
    if (messages > last - this.base && this.gapAt < this.base) {
      if (this.base <= this.seam) this.snapshot();
      else this.trimmer.trim(first, this.base);
    } else if (now() - this.mendedAt > MEND_EVERY_MS) {
      this.mendedAt = now();
      this.options.onRepair("a broker's copy of the log has a gap");
      this.snapshot();
    }
  }

  private enqueue(step: () => Promise<void>): void {
    this.tail = this.tail.then(step);
    this.tail.catch((error: unknown) => this.options.term.abort(error));
  }

  private openBatch(): Batch {
    const batch: Batch = { pieces: [], bytes: 0 };
    this.open = batch;
    this.backlog.batches++;
    const { repairs } = this;
    this.enqueue(async () => {
      if (this.open === batch) this.open = undefined;
      if (repairs === this.repairs) await this.store([batch]);
    });
    return batch;
  }

  /** A snapshot's parts, or one ordinary batch. */
  private async store(batches: Batch[], isSnapshot = false): Promise<void> {
    try {
      if (isSnapshot) await this.appendSnapshot(batches, false);
      else for (const batch of batches) await this.append(batch);
    } catch (error) {
      if (!(error instanceof FencedError)) throw error;
      await this.repair();
    }
  }

  /**
   * The log does not end where it should. If it is shorter, and nobody else has written, the brokers have lost what they
   * acknowledged. Starting over from that log would place jobs again that have started, so the state is stored anew.
   */
  private async repair(): Promise<void> {
    const { stream, from, onRepair } = this.options;
    const expected = this.position;
    const { last } = await stream.extent();
    const bytes = last > 0 && last < expected ? await stream.read(last) : undefined;
    const writer = bytes && tryDecode(wire.LogBatch, bytes)?.writer;
    if (writer !== this.writer && writer !== from.writer) throw new FencedError();
    this.position = last;
    this.lastWriter = writer;
    // A standby may have read as far as the old end, and reads on from there.
    while (this.position < expected) await this.append(EMPTY);
    this.repairs++;
    await this.appendSnapshot(this.cutSnapshot(), true);
    onRepair(`the brokers lost acknowledged writes (${expected - last})`);
  }

  private async append({ pieces }: Batch, place: wire.LogBatch.$Properties = {}): Promise<void> {
    const { stream, term } = this.options;
    const { writer, lastWriter: follows } = this;
    const header = wire.LogBatch.encode(new wire.LogBatch({ format: LOG_FORMAT, writer, follows, ...place }));
    const asked = now();
    await stream.append(Buffer.concat([header.finish(), ...pieces]), this.position, term.signal);
    this.position++;
    this.lastWriter = writer;
    this.confirmedAt = asked;
  }

  /** Stores the whole state, after which all that came before can go. */
  snapshot(): void {
    const { repairs } = this;
    const parts = this.cutSnapshot();
    this.enqueue(async () => {
      if (repairs === this.repairs) await this.store(parts, true);
    });
  }

  private cutSnapshot(): Batch[] {
    const { state } = this.options;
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
    return parts;
  }

  private async appendSnapshot(parts: Batch[], repair: boolean): Promise<void> {
    const first = this.position + 1;
    for (const [index, part] of parts.entries()) {
      await this.append(part, { snapshotPart: index + 1, snapshotParts: parts.length, repair });
    }
    this.base = first;
  }
}
