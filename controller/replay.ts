import { CtlError } from "../proto/errors.ts";
import { tryDecode, wire } from "../proto/messages.ts";
import type { LogStream } from "./log-stream.ts";
import { State } from "./state.ts";

export const LOG_FORMAT = 1;
// Reads in flight: enough to hide the round trip, few enough that large batches do not swamp the connection.
const PIPELINE = 32;

/** The log is for a later ctl. Trying again will not help, and leading would lose state. */
export class UnreadableLogError extends CtlError {
  override name = "UnreadableLogError";
}

/** The log gives no whole state. Another replica may, or a controller that has one may store it again. */
export class MissingStateError extends CtlError {
  override name = "MissingStateError";
}

/** How much log there is since the last snapshot. */
export interface Backlog {
  batches: number;
  bytes: number;
}

/** Where a reader has got to, which is where it writes on if it comes to lead. */
export interface Place {
  position: number;
  /** Tells the stream from one that was made in its place. */
  created: string;
  /** Who wrote the message at `position`. */
  writer: string;
  /** All who are known to have written up to there. */
  writers: ReadonlySet<string>;
  /** The first message that is needed: the start of the latest whole snapshot, or else of the log. */
  base: number;
  /** Where the log ended when a replica was last found wanting. Only a later base makes up for that. */
  gapAt: number;
  backlog: Backlog;
}

/** Undefined if the message is gone or damaged, which leaves the same gap. */
function decodeBatch(bytes: Uint8Array | undefined): wire.LogBatch | undefined {
  const batch = bytes && tryDecode(wire.LogBatch, bytes);
  if (!batch || batch.format === 0) return undefined;
  if (batch.format > LOG_FORMAT) {
    throw new UnreadableLogError(
      `the stored state has format ${batch.format}, and this ctl reads up to ${LOG_FORMAT}: upgrade ctl`,
    );
  }
  return batch;
}

/** Follows the log, and holds the state as of `position`. */
export class Replay implements Place {
  position = 0;
  created = "";
  writer = "";
  writers = new Set<string>();
  /** Where the log ended at the last look, whether or not it could be read. */
  end = 0;
  base = 1;
  gapAt = 0;
  backlog: Backlog = { batches: 0, bytes: 0 };
  /** Undefined from a gap in the log until the next whole snapshot. */
  private state: State | undefined = new State();
  private snapshot: { state: State; part: number } | undefined;
  private lastTime: string | undefined;

  constructor(private readonly stream: LogStream) {}

  async catchUp(): Promise<State> {
    for (;;) {
      const { first, last, created, lastTime } = await this.stream.extent();
      const isLong = created === (this.created || created) && last >= this.position;
      const isOurs = isLong && (lastTime === this.lastTime || (await this.continues()));
      if (!isOurs) this.startOver();
      this.lastTime = lastTime;
      this.created = created;
      this.end = last;
      if (first > this.position + 1) this.restart(first - 1, undefined);
      await this.readTo(last);
      if (this.state) return this.state;
      const later = await this.stream.extent();
      // Trimming may have overtaken the reading; its snapshot then lies further on.
      if (later.first !== first) continue;
      await this.stream.reportGap();
      this.startOver();
      this.gapAt = last;
      throw new MissingStateError("part of the stored state is missing or damaged");
    }
  }

  /** Whether the log is still the one that was read, and not another writer's over messages that the brokers lost. */
  private async continues(): Promise<boolean> {
    const batch = this.position > 0 ? decodeBatch(await this.stream.read(this.position)) : undefined;
    // A replica's gap is no reason to give up a state that was read whole. The next message tells whom it follows.
    return !batch || batch.writer === this.writer;
  }

  private startOver(): void {
    this.restart(0, new State());
    this.writer = "";
    this.writers = new Set();
    this.base = 1;
    this.backlog = { batches: 0, bytes: 0 };
  }

  private restart(position: number, state: State | undefined): void {
    this.position = position;
    this.state = state;
    this.snapshot = undefined;
  }

  private async readTo(last: number): Promise<void> {
    while (this.position < last) {
      const length = Math.min(PIPELINE, last - this.position);
      const reads = Array.from({ length }, (_, index) => this.stream.read(this.position + 1 + index));
      for (const bytes of await Promise.all(reads)) {
        const batch = decodeBatch(bytes);
        if (batch) this.take(batch, bytes?.length ?? 0);
        else this.restart(this.position + 1, undefined);
      }
      this.state?.audit.compact();
    }
  }

  private take(batch: wire.LogBatch, bytes: number): void {
    if (batch.follows && batch.follows !== this.writer) this.restart(this.position, undefined);
    this.position++;
    this.writer = batch.writer;
    this.writers.add(batch.writer);
    if (batch.snapshotPart > 0) {
      this.takeSnapshotPart(batch);
      return;
    }
    this.snapshot = undefined;
    this.backlog.batches++;
    this.backlog.bytes += bytes;
    for (const event of batch.events) this.state?.apply(event);
  }

  private takeSnapshotPart(batch: wire.LogBatch): void {
    // A snapshot tells nothing to a reader who has seen all that came before it.
    if (!this.state || batch.repair) this.rebuild(batch);
    if (!this.state || batch.snapshotPart < batch.snapshotParts) return;
    this.base = this.position + 1 - batch.snapshotParts;
    this.backlog = { batches: 0, bytes: 0 };
  }

  private rebuild({ snapshotPart, snapshotParts, events }: wire.LogBatch): void {
    if (snapshotPart === 1) this.snapshot = { state: new State(), part: 0 };
    if (this.snapshot?.part !== snapshotPart - 1) return;
    this.snapshot.part = snapshotPart;
    for (const event of events) this.snapshot.state.apply(event);
    if (snapshotPart === snapshotParts) this.restart(this.position, this.snapshot.state);
  }
}
