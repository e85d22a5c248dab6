import { deadline, type NatsConnection } from "@nats-io/nats-core";
import { newId } from "../proto/names.ts";

export interface Delivery {
  subject: string;
  payload: Uint8Array;
}

// Below the time for which a client waits for its answer.
const FLUSH_MS = 5000;

/**
 * Publishes orders and returns those that surely reached nobody. Agents never answer: the broker does, with a 503, when
 * there is no subscriber, and it does so before it answers the flush.
 */
export async function deliver<Order extends Delivery>(
  bus: NatsConnection,
  inbox: string,
  orders: readonly Order[],
): Promise<Order[]> {
  if (orders.length === 0) return [];
  const prefix = `${inbox}.${newId()}.`;
  const bounced: Order[] = [];
  const subscription = bus.subscribe(`${prefix}*`, {
    callback: (error, message) => {
      if (error || message.headers?.code !== 503) return;
      const order = orders[Number(message.subject.slice(prefix.length))];
      if (order) bounced.push(order);
    },
  });
  try {
    for (const [index, { subject, payload }] of orders.entries()) {
      bus.publish(subject, payload, { reply: `${prefix}${index}` });
    }
    await deadline(bus.flush(), FLUSH_MS);
    return bounced;
  } catch {
    // The connection broke, so nothing is known: any of the orders may have arrived.
    return [];
  } finally {
    subscription.unsubscribe();
  }
}
