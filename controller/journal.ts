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
  /** What the log lacks, if the term must begin by storing `state` whole. */
  loss?: string;
  /** How long a snapshot takes to reach the broker's disk. */
  onDiskAfterMs?: number;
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
  private writer = newId();
  private readonly writers: Set<string>;
  private created: string;
  private readonly trimmer: Trimmer;
  private position: number;
  private lastWriter: string;
  private base: number;
  private gapAt: number;
  /** Where the writer changed, a replica may have kept a message that the others never took. */
  private seam: number;
  private backlog: Backlog;
  private snapshotBytes = 0;
  /** The last batch in line, while it still takes events. */
  private open: Batch | undefined;
  private tail: Promise<void> = Promise.resolve();
  private confirmedAt = Number.NEGATIVE_INFINITY;
  private checking = false;
  private hasStored = false;
  private mendedAt = Number.NEGATIVE_INFINITY;
  /** A repair stores the whole state, and with it all that was waiting in line. */
  private repairs = 0;

  constructor(private readonly options: JournalOptions) {
    const { stream, from, term, loss, onDiskAfterMs } = options;
    this.trimmer = new Trimmer(stream, term.signal, onDiskAfterMs);
    this.writers = new Set(from.writers);
    this.created = from.created;
    this.position = from.position;
    this.lastWriter = from.writer;
    this.base = from.base;
    this.gapAt = Math.min(from.gapAt, from.position);
    this.seam = stream.replicated ? from.position : 0;
    this.backlog = { ...from.backlog };
    if (loss) this.enqueue(() => this.storeAgain(loss));
  }

  /** How far the log has acknowledged this state. Undefined if it has taken nothing of this term. */
  get place(): Place | undefined {
    const { position, created, lastWriter: writer, writers, base, gapAt, backlog } = this;
    return this.hasStored ? { position, created, writer, writers, base, gapAt, backlog } : undefined;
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
    this.trimmer.stop();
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
      if (!extent) await this.store([EMPTY]);
      else if (extent.last !== this.position) await this.repair();
      else {
        this.confirmedAt = asked;
        this.created = extent.created;
        this.tend(extent);
      }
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
      this.hasStored = true;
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
    const { stream } = this.options;
    const expected = this.position;
    const { last, messages, created } = await stream.extent();
    if (last >= this.position) throw new FencedError();
    const bytes = messages > 0 ? await stream.read(last) : undefined;
    const writer = bytes && tryDecode(wire.LogBatch, bytes)?.writer;
    // One replica may lack a message that another controller wrote.
    const isOurs = writer === undefined ? messages === 0 || !stream.replicated : this.writers.has(writer);
    if (!isOurs) throw new FencedError();
    this.position = last;
    this.created = created;
    this.lastWriter = writer ?? "";
    // A standby may have read past this point. It reads the log anew when it finds another writer's message there.
    this.writer = newId();
    await this.storeAgain(`the brokers lost acknowledged writes (${expected - last})`);
  }

  private async storeAgain(loss: string): Promise<void> {
    this.trimmer.stop();
    this.repairs++;
    await this.appendSnapshot(this.cutSnapshot(), true);
    this.gapAt = 0;
    this.seam = 0;
    this.options.onRepair(loss);
  }

  private async append({ pieces }: Batch, place: wire.LogBatch.$Properties = {}): Promise<void> {
    const { stream, term } = this.options;
    const { writer, lastWriter: follows } = this;
    const header = wire.LogBatch.encode(new wire.LogBatch({ format: LOG_FORMAT, writer, follows, ...place }));
    const asked = now();
    await stream.append(Buffer.concat([header.finish(), ...pieces]), this.position, term.signal);
    this.position++;
    this.lastWriter = writer;
    this.writers.add(writer);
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
    this.hasStored = true;
  }
}
