import type { NatsConnection } from "@nats-io/nats-core";

/** A connection to the broker, with whether it is up. Streams repair what is lost while it is down. */
export class Link {
  connected = true;
  reconnects = 0;

  constructor(
    readonly bus: NatsConnection,
    onChange: (connected: boolean) => void = () => {},
  ) {
    void this.#follow(onChange);
  }

  async #follow(onChange: (connected: boolean) => void): Promise<void> {
    for await (const { type } of this.bus.status()) {
      if (type !== "disconnect" && type !== "reconnect") continue;
      // The library repeats both for each attempt that got as far as TLS.
      if (this.connected === (type === "reconnect")) continue;
      this.connected = !this.connected;
      if (this.connected) this.reconnects++;
      onChange(this.connected);
    }
    this.connected = false;
  }

  /** Publishes if the connection is up, and otherwise drops the message, as a reconnect would. */
  send(subject: string, payload: Uint8Array, reply?: string): void {
    if (this.connected && !this.bus.isClosed()) this.bus.publish(subject, payload, reply ? { reply } : undefined);
  }

  /** Returns the function that ends the subscription. */
  listen(subject: string, handle: (subject: string, payload: Uint8Array) => void): () => void {
    if (this.bus.isClosed()) return () => {};
    const subscription = this.bus.subscribe(subject, {
      callback: (error, message) => {
        if (!error) handle(message.subject, message.data);
      },
    });
    return () => subscription.unsubscribe();
  }
}
