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
import type { NatsConnection } from "@nats-io/nats-core";
import { CtlError } from "../proto/errors.ts";
import { subjects } from "../proto/subjects.ts";

const STREAM = "CTL_LOG";
const REQUEST_MS = 3000;
// Writes fail for up to 7 s while the brokers elect a stream leader.
const APPEND_PATIENCE_MS = 20_000;
const RETRY_MS = 100;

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
  /** Changes if the stream is deleted and made again. */
  created: string;
}

function hasCode(error: unknown, code: number): boolean {
  return error instanceof JetStreamApiError && error.code === code;
}

export class LogStream {
  private constructor(
    private readonly manager: JetStreamManager,
    private readonly replicas: () => number,
  ) {}

  static async open(bus: NatsConnection, brokers: number): Promise<LogStream> {
    const manager = await jetstreamManager(bus, { checkAPI: false, timeout: REQUEST_MS });
    return new LogStream(manager, () => (bus.info?.cluster ? Math.min(brokers, 3) : 1));
  }

  /** Makes the stream if there is none. */
  async extent(): Promise<Extent> {
    const { state, created } = await this.manager.streams.info(STREAM).catch((error: unknown) => {
      if (!hasCode(error, JetStreamApiCodes.StreamNotFound)) throw error;
      return this.manager.streams.add({
        name: STREAM,
        subjects: [subjects.log],
        storage: StorageType.File,
        discard: DiscardPolicy.New,
        num_replicas: this.replicas(),
      });
    });
    return { first: Math.max(state.first_seq, 1), last: state.last_seq, created };
  }

  async read(seq: number): Promise<Uint8Array | undefined> {
    return (await this.manager.streams.getMessage(STREAM, { seq }))?.data;
  }

  /** Stores `bytes` as message `after + 1`, exactly once, or throws. */
  async append(bytes: Uint8Array, after: number, signal: AbortSignal): Promise<void> {
    const began = performance.now();
    for (;;) {
      signal.throwIfAborted();
      try {
        if (await this.tryAppend(bytes, after)) return;
      } catch (error) {
        if (performance.now() - began > APPEND_PATIENCE_MS) throw error;
        await delay(RETRY_MS);
        continue;
      }
      throw new FencedError();
    }
  }

  async purgeBefore(seq: number): Promise<void> {
    await this.manager.streams.purge(STREAM, { seq });
  }

  private async tryAppend(bytes: Uint8Array, after: number): Promise<boolean> {
    try {
      const options = { expect: { lastSequence: after }, timeout: REQUEST_MS };
      // Older brokers take an expected sequence of 0 for none, hence the comparison.
      return (await this.manager.jetstream().publish(subjects.log, bytes, options)).seq === after + 1;
    } catch (error) {
      if (!hasCode(error, JetStreamApiCodes.StreamWrongLastSequence)) throw error;
      // An earlier attempt may have landed unacknowledged. Each batch names its writer, so equal bytes are ours.
      const stored = await this.read(after + 1);
      return stored !== undefined && Buffer.compare(stored, bytes) === 0;
    }
  }
}
