// Asks each broker what it holds of the log. The one that serves the log speaks only for its own copy, and on
// nats-server 2.9.10 a copy can stop growing for good while the brokers count it as current and may elect it: after one
// message too few, it refuses each later one for its expected sequence.
import type { NatsConnection } from "@nats-io/nats-core";
import { CtlError } from "../proto/errors.ts";
import { isReplicated } from "../proto/failover.ts";
import { subjects } from "../proto/subjects.ts";
import { now } from "./clock.ts";
import { type LogStream, REPLICAS, STREAM } from "./log-stream.ts";

const QUORUM = 2;
const ANSWER_MS = 1000;
// What a lost broker adds to a controller's takeover.
const STRAGGLER_MS = 150;
const WATCH_EVERY_MS = 3000;

/** The part that is used of a broker's answer. */
interface Answer {
  server?: { name?: string };
  data?: { stream_detail?: { name: string; state: { last_seq: number } }[] };
}

export class Replicas {
  private watched = { at: Number.NEGATIVE_INFINITY, position: 0, ends: new Map<string, number>() };

  constructor(
    private readonly system: NatsConnection,
    private readonly account: string,
    private readonly stream: Pick<LogStream, "copies" | "makeWay">,
  ) {}

  /** The number of the last message at each broker that answers, by its name. */
  async ends(): Promise<Map<string, number>> {
    const limits = { strategy: "count", maxMessages: REPLICAS, maxWait: ANSWER_MS } as const;
    const answers = await this.system.requestMany(subjects.brokerStreams(this.account), '{"streams":true}', limits);
    const ends = new Map<string, number>();
    await new Promise<void>((resolve, reject) => {
      const collect = async (): Promise<void> => {
        for await (const answer of answers) {
          const { server, data } = answer.json<Answer>();
          ends.set(server?.name ?? "", data?.stream_detail?.find(({ name }) => name === STREAM)?.state.last_seq ?? 0);
          if (ends.size === QUORUM) setTimeout(resolve, STRAGGLER_MS);
        }
      };
      collect().then(resolve, reject);
    });
    return new Map(ends);
  }

  /** Throws if a claim at `position` would write over what another replica has, and has that one serve instead. */
  async ensureNoneIsPast(position: number): Promise<void> {
    if (!isReplicated(this.system)) return;
    const ends = await this.ends();
    if (ends.size < QUORUM) throw new CtlError("fewer than two brokers tell how much of the stored state they have");
    const ahead = [...ends].filter(([, last]) => last > position).map(([broker]) => broker);
    if (ahead.length === 0) return;
    await this.stream.makeWay();
    throw new CtlError(`waiting to read the rest of the stored state, which is at ${ahead.sort().join(" and ")}`);
  }

  /** For a leader who has stored up to `position`: the brokers that pass for current, yet take no more messages. */
  async stalled(position: number): Promise<string[]> {
    const before = this.watched;
    if (!isReplicated(this.system) || now() - before.at < WATCH_EVERY_MS) return [];
    this.watched = { at: now(), position, ends: new Map() };
    const ends = await this.ends();
    this.watched.ends = ends;
    const still = [...ends].filter(([broker, last]) => last < before.position && last === before.ends.get(broker));
    if (still.length === 0) return [];
    const { lagging } = await this.stream.copies();
    return still.map(([broker]) => broker).filter((broker) => !lagging.includes(broker));
  }
}
