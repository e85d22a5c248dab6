import { setTimeout as delay } from "node:timers/promises";
import { deadline, type NatsConnection } from "@nats-io/nats-core";
import { isReplicated } from "../proto/failover.ts";
import { newId } from "../proto/names.ts";
import { now } from "./clock.ts";

export interface Delivery {
  subject: string;
  payload: Uint8Array;
}

// Below the time for which a client waits for its answer.
const FLUSH_MS = 5000;

// Enough for an agent to move to another broker, and for news of that to get here. Also below a client's wait.
const MOVE_MS = 2000;
const RETRY_MS = 200;

/**
 * Publishes orders and returns those that surely reached nobody. An order is sent again only after a 503, so at most
 * one copy arrives. That an order is not returned proves nothing: another broker may have had nobody to give it to.
 */
export async function deliver<Order extends Delivery>(
  bus: NatsConnection,
  inbox: string,
  orders: readonly Order[],
): Promise<Order[]> {
  const until = now() + (isReplicated(bus) ? MOVE_MS : 0);
  let bounced = await publishOnce(bus, inbox, orders);
  while (bounced.length > 0 && now() < until) {
    await delay(RETRY_MS);
    // Checked after the wait, in which this controller may have been frozen and replaced.
    if (now() < until) bounced = await publishOnce(bus, inbox, bounced);
  }
  return bounced;
}

/** Agents never answer: our own broker does, with a 503, if it passed the order to no one. A late 503 is ignored. */
async function publishOnce<Order extends Delivery>(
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
