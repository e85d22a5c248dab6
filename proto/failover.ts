import type { NatsConnection } from "@nats-io/nats-core";

/** How long to wait for the other brokers to replace a lost one: noticing a frozen broker, then an election. */
export const FAILOVER_MS = 20_000;

/**
 * Whether the broker is one of several. Its "no responders" then still proves that this one message went nowhere, but
 * no longer that nobody is there: news of a subscriber on another broker takes time to arrive.
 */
export function isReplicated(bus: NatsConnection): boolean {
  return Boolean(bus.info?.cluster);
}
