import { setTimeout as delay } from "node:timers/promises";
import { type Verb, verbs } from "../../proto/api.ts";
import { connectBus } from "../../proto/connect.ts";
import { NoAnswerError, UnavailableError } from "../../proto/errors.ts";
import { FAILOVER_MS, isReplicated } from "../../proto/failover.ts";
import type { Profile } from "../../proto/home.ts";
import { Link } from "../../proto/link.ts";
import { wire } from "../../proto/messages.ts";
import { type AskOptions, ask } from "../../proto/request.ts";

// Last acknowledgements and hang-ups are worth a short wait; agents have a grace time for when they are lost.
const CLOSE_MS = 1000;

/** Which agent instance serves each node, and when by both clocks that was so. */
export interface Located {
  locations: wire.Location[];
  controllerTime: number;
  localTime: number;
}

/** A user's connection to the cluster. */
export class Connection {
  private constructor(
    readonly link: Link,
    readonly user: string,
  ) {}

  static async open(profile: Profile, timeoutMs?: number): Promise<Connection> {
    return new Connection(new Link(await connectBus(profile, { timeoutMs })), profile.credential.name);
  }

  async ask<Ask, AskFields, Answer, AnswerFields>(
    verb: Verb<Ask, AskFields, Answer, AnswerFields>,
    fields: AskFields,
    options?: AskOptions,
  ): Promise<Answer> {
    // What cannot be repeated must not go to a leader that is frozen. A run has just been located.
    if (this.failoverMs > 0 && !verb.repeatable && verb.name !== verbs.run.name) await this.#findLeader();
    return ask(this.link.bus, this.user, verb, fields, options);
  }

  /** How much longer things may take because a broker is being replaced. */
  get failoverMs(): number {
    return isReplicated(this.link.bus) ? FAILOVER_MS : 0;
  }

  async #findLeader(): Promise<void> {
    try {
      await this.locate([]);
    } catch (error) {
      throw error instanceof NoAnswerError ? new UnavailableError(error.message) : error;
    }
  }

  async locate(nodes: readonly string[]): Promise<Located> {
    const names = new wire.NodeNames({ nodes: [...nodes] });
    // Giving up would send a run over ssh, or fail it, only because its user is going fast.
    const { locations, now } = await this.ask(verbs.locate, names, { busyMs: Number.POSITIVE_INFINITY });
    return {
      locations: locations.map((location) => new wire.Location(location)),
      controllerTime: now,
      localTime: performance.now(),
    };
  }

  /** Waits, briefly, until the broker has all that was sent. */
  async flush(): Promise<void> {
    if (!this.link.connected || this.link.bus.isClosed()) return;
    await Promise.race([Promise.allSettled([this.link.bus.flush()]), delay(CLOSE_MS, undefined, { ref: false })]);
  }

  async close(): Promise<void> {
    await this.flush();
    await this.link.bus.close();
  }
}
