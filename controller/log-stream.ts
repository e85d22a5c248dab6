// The JetStream stream that holds the state, as numbered messages. It uses no consumers: they can stall silently.
import { setTimeout as delay } from "node:timers/promises";
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  jetstreamManager,
  StorageType,
} from "@nats-io/jetstream";
import { type NatsConnection, RequestError, TimeoutError } from "@nats-io/nats-core";
import { CtlError } from "../proto/errors.ts";
import { isReplicated } from "../proto/failover.ts";
import { subjects } from "../proto/subjects.ts";

export const STREAM = "CTL_LOG";
const REQUEST_MS = 3000;
// During an election a request gets no answer at all, and waiting it out would only prolong the outage.
const HASTY_REQUEST_MS = 700;
const HASTY_MISSES = 16;
const BYTES_PER_MS = 500;
export const REPLICAS = 3;
// Writes fail for up to 9 s while the brokers elect a stream leader.
const APPEND_PATIENCE_MS = 20_000;
const RETRY_MS = 100;
// A broker that has just been deposed answers for a moment longer, so a complaint counts only once it has lasted.
const COMPLAINT_LASTS_MS = 1000;
const COMPLAINT_FORGOTTEN_MS = 10_000;
// Time for the next replica to take over, and to be read.
const STEP_DOWN_EVERY_MS = 3000;
// The broker's two ways to say that a message to delete is not there.
const ALREADY_GONE = [10_043, 10_057];

/** The log is not where this controller left it: another one has taken the lead. */
export class FencedError extends CtlError {
  override name = "FencedError";
  constructor() {
    super("another controller has written to the log");
  }
}

export interface Extent {
  first: number;
  last: number;
  /** Fewer than those two span, if some are gone. */
  messages: number;
  /** Changes if the stream is deleted and made again. */
  created: string;
  /** When the last message was stored. */
  lastTime: string;
}

function hasCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

function foundNobody(error: unknown): boolean {
  return error instanceof Error && error.cause instanceof RequestError && error.cause.isNoResponders();
}

export class LogStream {
  /** Requests in a row that have timed out. */
  private misses = 0;
  private complainedAt = Number.NEGATIVE_INFINITY;
  private stepDownAt = 0;

  private constructor(
    private readonly bus: NatsConnection,
    private readonly manager: JetStreamManager,
    private readonly hasty: JetStreamManager,
  ) {}

  static async open(bus: NatsConnection): Promise<LogStream> {
    const open = (timeout: number): Promise<JetStreamManager> => jetstreamManager(bus, { checkAPI: false, timeout });
    return new LogStream(bus, await open(REQUEST_MS), await open(HASTY_REQUEST_MS));
  }

  get replicated(): boolean {
    return isReplicated(this.bus);
  }

  /** Hurries on replicas, for as long as an election can take. After that, the disk or the network is slow. */
  private async timed<Result>(request: (timeout: number) => Promise<Result>): Promise<Result> {
    const timeout = isReplicated(this.bus) && this.misses < HASTY_MISSES ? HASTY_REQUEST_MS : REQUEST_MS;
    try {
      const result = await request(timeout);
      this.misses = 0;
      return result;
    } catch (error) {
      if (error instanceof TimeoutError) this.misses++;
      throw error;
    }
  }

  /** Makes the stream if there is none. */
  async extent(): Promise<Extent> {
    const info = this.timed((timeout) => (timeout < REQUEST_MS ? this.hasty : this.manager).streams.info(STREAM));
    const { state, created } = await info.catch((error: unknown) => {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
      return this.manager.streams.add({
        name: STREAM,
        subjects: [subjects.log],
        storage: StorageType.File,
        discard: DiscardPolicy.New,
        num_replicas: isReplicated(this.bus) ? REPLICAS : 1,
      });
    });
    return {
      first: Math.max(state.first_seq, 1),
      last: state.last_seq,
      messages: state.messages,
      lastTime: state.last_ts,
      created,
    };
  }

  /** How the log is replicated, and which brokers' replicas are away or behind. */
  async copies(): Promise<{ brokers: number; replicas: number; lagging: string[] }> {
    const { config, cluster } = await this.manager.streams.info(STREAM);
    const lagging = (cluster?.replicas ?? []).filter(({ current, offline }) => offline || !current);
    const brokers = isReplicated(this.bus) ? REPLICAS : 1;
    return { brokers, replicas: config.num_replicas, lagging: lagging.map(({ name }) => name) };
  }

  async read(seq: number): Promise<Uint8Array | undefined> {
    return (await this.manager.streams.getMessage(STREAM, { seq }))?.data;
  }

  /** Stores `bytes` as message `after + 1`, exactly once, or throws. */
  async append(bytes: Uint8Array, after: number, signal: AbortSignal): Promise<void> {
    const began = performance.now();
    let ignored = 0;
    // A broker on nats-server 2.9.10 that is elected again can drop appends in silence, while it answers all else.
    const complain = async (): Promise<void> => {
      const info = await this.hasty.streams.info(STREAM).catch(() => undefined);
      if (info?.state.last_seq === after && ++ignored > 1) await this.makeWay();
    };
    for (;;) {
      signal.throwIfAborted();
      try {
        if (await this.tryAppend(bytes, after)) return;
      } catch (error) {
        if (performance.now() - began > APPEND_PATIENCE_MS) throw error;
        if (error instanceof TimeoutError && this.replicated) void complain();
        await delay(RETRY_MS);
        continue;
      }
      throw new FencedError();
    }
  }

  async remove(seq: number): Promise<void> {
    await this.manager.streams.deleteMessage(STREAM, seq, false).catch((error: unknown) => {
      if (!ALREADY_GONE.some((code) => hasCode(error, code))) throw error;
    });
  }

  /**
   * Seeks help for a log from which the state cannot be rebuilt. A leading controller stores its state anew. Failing
   * that, the broker that serves the log makes way for another replica.
   */
  async reportGap(): Promise<void> {
    if (!(await this.isAnswered(subjects.logGap)) && this.replicated) await this.makeWay();
  }

  /** Complains of the replica that serves the log. If the complaints go on, it hands over to another. */
  async makeWay(): Promise<void> {
    const time = performance.now();
    if (time - this.complainedAt > COMPLAINT_FORGOTTEN_MS) this.stepDownAt = time + COMPLAINT_LASTS_MS;
    this.complainedAt = time;
    if (time < this.stepDownAt) return;
    this.stepDownAt = time + STEP_DOWN_EVERY_MS;
    await this.isAnswered(`$JS.API.STREAM.LEADER.STEPDOWN.${STREAM}`);
  }

  private isAnswered(subject: string): Promise<boolean> {
    return this.bus.request(subject, undefined, { timeout: REQUEST_MS }).then(
      () => true,
      () => false,
    );
  }

  private async tryAppend(bytes: Uint8Array, after: number): Promise<boolean> {
    try {
      const { seq } = await this.timed((timeout) => {
        const options = { expect: { lastSequence: after }, timeout: timeout + Math.round(bytes.length / BYTES_PER_MS) };
        return this.manager.jetstream().publish(subjects.log, bytes, options);
      });
      // Older brokers take an expected sequence of 0 for none, hence the comparison.
      return seq === after + 1;
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamWrongLastSequence) && !foundNobody(error)) throw error;
      // Nothing listens for the log's messages while its stream is gone, and this makes a new one.
      const { last } = await this.extent();
      // From 2.12, a write that still waits for its quorum counts against the next. It may be an earlier attempt of ours.
      if (last === after) throw error;
      if (last < after) return false;
      // An earlier attempt may have landed unacknowledged. Each batch names its writer, so equal bytes are ours.
      const stored = await this.read(after + 1);
      return stored !== undefined && Buffer.compare(stored, bytes) === 0;
    }
  }
}
