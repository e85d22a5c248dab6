// Sends orders in batches, once all that led to them is in the log. Unlike `deliver` it never waits for the broker,
// which would cost each short job a round trip.
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import type { Parts } from "./parts.ts";

// The broker bounces a message at once. One that is forgotten sooner is merely treated as delivered.
const REMEMBERED_MESSAGES = 20_000;

export class Courier {
  /** By subject. */
  private outbox = new Map<string, wire.AttemptOrder[]>();
  /** The attempts that each recent message starts, by its serial number. */
  private readonly starts = new Map<number, string[]>();
  private serial = 0;
  private readonly prefix: string;

  /** `bounced` gets the attempts of which a start surely reached nobody. */
  constructor(
    private readonly parts: Parts,
    bounced: (attempts: string[]) => void,
  ) {
    this.prefix = `${parts.inbox}.${newId()}.`;
    const subscription = parts.bus.subscribe(`${this.prefix}*`, {
      callback: (error, message) => {
        if (error || message.headers?.code !== 503) return;
        const attempts = this.starts.get(Number(message.subject.slice(this.prefix.length)));
        if (attempts) parts.inBackground(async () => bounced(attempts));
      },
    });
    parts.signal.addEventListener("abort", () => subscription.unsubscribe());
  }

  send(subject: string, order: wire.AttemptOrder): void {
    if (this.outbox.size === 0) queueMicrotask(() => this.parts.inBackground(() => this.flush()));
    const orders = this.outbox.get(subject) ?? [];
    this.outbox.set(subject, orders);
    orders.push(order);
  }

  private async flush(): Promise<void> {
    const { outbox } = this;
    this.outbox = new Map();
    await this.parts.journal.settled();
    for (const [subject, orders] of outbox) this.publish(subject, orders);
  }

  private publish(subject: string, orders: wire.AttemptOrder[]): void {
    const payload = wire.Order.encode(new wire.Order({ attempts: new wire.AttemptOrders({ orders }) })).finish();
    if (payload.length > this.parts.maxBytes && orders.length > 1) {
      this.publish(subject, orders.slice(0, orders.length >> 1));
      this.publish(subject, orders.slice(orders.length >> 1));
      return;
    }
    this.starts.delete(++this.serial - REMEMBERED_MESSAGES);
    const attempts = orders.flatMap(({ attempt, start, batch }) =>
      start ? [attempt] : (batch?.members.map((member) => member.attempt) ?? []),
    );
    if (attempts.length > 0) this.starts.set(this.serial, attempts);
    this.parts.bus.publish(subject, payload, { reply: `${this.prefix}${this.serial}` });
  }
}
