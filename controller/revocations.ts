// Tells the broker which keys are revoked. An older account JWT would undo a newer one, so pushes go one at a time.
import { setTimeout as delay } from "node:timers/promises";
import type { NatsConnection } from "@nats-io/nats-core";
import type { Authority } from "../proto/authority.ts";
import { CtlError, messageOf } from "../proto/errors.ts";
import { subjects } from "../proto/subjects.ts";
import type { Journal } from "./journal.ts";
import type { State } from "./state.ts";

const PUSH_MS = 3000;

function checkAnswer(answer: unknown): void {
  const error = typeof answer === "object" && answer !== null && "error" in answer ? answer.error : undefined;
  if (error) throw new CtlError(JSON.stringify(error));
}

export class Revocations {
  /** The `trustVersion` that the broker is known to have. */
  private pushed = 0;
  /** When the last JWT was issued. An earlier leader may have issued one just now. */
  private issuedAt = Date.now();
  private jwt: string | undefined;
  private pushing: Promise<void> | undefined;

  constructor(
    private readonly links: { bus: NatsConnection; system: NatsConnection },
    private readonly authority: Authority,
    private readonly state: State,
    private readonly journal: Journal,
  ) {}

  /** A restarted broker may have gone back to the JWT in its configuration. */
  doubt(): void {
    this.pushed = 0;
  }

  /** Returns once the broker turns away every key that is revoked by now, and knows every issuer. */
  async enforce(): Promise<void> {
    const wanted = this.state.trustVersion;
    while (this.pushed < wanted) {
      this.pushing ??= this.push().finally(() => {
        this.pushing = undefined;
      });
      await this.pushing;
    }
  }

  /** For brokers and gateways that were down or cut off. One that has this JWT already does nothing with it. */
  async remind(): Promise<void> {
    await this.journal.settled();
    if (!this.jwt || this.pushing || this.pushed < this.state.trustVersion) return;
    this.links.system.publish(subjects.claimsUpdate, this.jwt);
    this.links.bus.publish(subjects.accountNews, this.jwt);
  }

  private async push(): Promise<void> {
    // Brokers tell the newer JWT by its issue time, which counts whole seconds.
    const nextSecond = (Math.floor(this.issuedAt / 1000) + 1) * 1000;
    await delay(Math.min(Math.max(nextSecond - Date.now() + 2, 0), 1002));
    const keys = [...this.state.revoked.keys()];
    const issuers = this.state.issuers();
    const { trustVersion } = this.state;
    await this.journal.settled();
    try {
      const jwt = await this.authority.accountJwt(keys, issuers);
      this.issuedAt = Date.now();
      checkAnswer((await this.links.system.request(subjects.claimsUpdate, jwt, { timeout: PUSH_MS })).json());
      this.links.bus.publish(subjects.accountNews, jwt);
      this.jwt = jwt;
    } catch (error) {
      throw new CtlError(
        `a change of keys is stored, but the broker has not taken it yet (${messageOf(error)}): the controller keeps trying`,
      );
    }
    this.pushed = trustVersion;
  }
}
