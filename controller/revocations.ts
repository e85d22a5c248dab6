// Tells the broker whom to admit. An older account JWT would undo a newer one, so pushes go one at a time.
import { setTimeout as delay } from "node:timers/promises";
import { type NatsConnection, TimeoutError } from "@nats-io/nats-core";
import type { Authority } from "../proto/authority.ts";
import { CtlError, messageOf } from "../proto/errors.ts";
import { newId } from "../proto/names.ts";
import { subjects } from "../proto/subjects.ts";
import type { Auditor } from "./auditor.ts";
import type { Journal } from "./journal.ts";
import type { State } from "./state.ts";
import { askBroker, namesIn, revoking } from "./survivors.ts";
import { accountJwtsOf, closedGatewaysOf } from "./trust.ts";

const PUSH_MS = 3000;
// A broker checks each of its clients against a new JWT before it answers.
const PUSH_MS_PER_NODE = 1;
// Brokers and gateways know these signing keys in advance, so that an enrolment waits for none of them.
const SPARE_BATCHES = 32;

function checkAnswer(answer: unknown): void {
  const error = typeof answer === "object" && answer !== null && "error" in answer ? answer.error : undefined;
  if (error) throw new CtlError(JSON.stringify(error));
}

interface Issued extends ReturnType<typeof accountJwtsOf> {
  version: number;
  closed: string[];
}

export class Revocations {
  /** The account's JWT as gateways get it. */
  news = "";
  private jwt = "";
  /** The `version` that the broker is known to have. */
  private pushed = 0;
  /** When the last JWT was issued. Undefined until the broker has been asked what it has. */
  private issuedAt: number | undefined;
  private pushing: Promise<void> | undefined;
  /** What a push that timed out leaves for the next. New JWTs would make a broker that is merely slow begin again. */
  private unconfirmed: Issued | undefined;
  /** The JWTs of gateways' accounts that the broker is known to have. */
  private delivered = new Set<string>();
  private closed: string[] = [];
  private reminders = 0;
  private readonly spares: { batch: string; issuer: string }[] = [];
  private refills = 0;

  constructor(
    private readonly links: { bus: NatsConnection; system: NatsConnection },
    private readonly authority: Authority,
    private readonly state: State,
    private readonly journal: Journal,
    private readonly auditor: Auditor,
  ) {
    this.refill();
  }

  private get version(): number {
    return this.state.trustVersion + this.refills;
  }

  private refill(): void {
    while (this.spares.length < SPARE_BATCHES) {
      const batch = newId();
      this.spares.push({ batch, issuer: this.authority.issuerOf(batch).key });
    }
    this.refills++;
  }

  /**
   * A signing key for one enrolment, and no other. Brokers are told only of those in the state, so a state that has
   * gone back in time shuts out every credential that it does not know. It works once `enforce` has returned.
   */
  takeBatch(): { batch: string; issuer: string } {
    const spare = this.spares.shift();
    if (spare) return spare;
    this.refill();
    return this.takeBatch();
  }

  /** A restarted broker may have gone back to the JWT in its configuration. */
  doubt(): void {
    this.pushed = 0;
    this.delivered.clear();
  }

  /** Returns once the broker turns away every key that is revoked by now, and knows every issuer and gateway. */
  async enforce(): Promise<void> {
    const wanted = this.version;
    while (this.pushed < wanted) {
      this.pushing ??= this.push().finally(() => {
        this.pushing = undefined;
      });
      await this.pushing;
    }
  }

  /** For brokers and gateways that were down or cut off. One that has a JWT already does nothing with it. */
  async remind(): Promise<void> {
    if (this.spares.length < SPARE_BATCHES / 2) this.refill();
    await this.journal.settled();
    if (this.pushing || this.pushed < this.version) return;
    const closed = this.closed[this.reminders++ % this.closed.length];
    if (closed) this.links.system.publish(subjects.claimsUpdate, closed);
    this.links.system.publish(subjects.claimsUpdate, this.jwt);
    this.tellGateways();
  }

  private tellGateways(): void {
    if (this.state.gateways.size > 0) this.links.bus.publish(subjects.accountNews, this.news);
  }

  /** The log may have lost revocations that the broker has kept. Returns when the broker's JWT was issued. */
  private async learn(): Promise<number> {
    const known = await askBroker(this.links.system, this.authority);
    const changes = revoking(this.state, known?.revoked ?? []);
    const what = `${changes.length} that only the broker knew: ${namesIn(changes).slice(0, 20).join(", ")}`;
    if (changes.length > 0) this.auditor.record("ctl:controller", { action: "revocations.recover", what }, changes);
    return known?.issuedAt ?? 0;
  }

  private async send(jwt: string): Promise<void> {
    const timeout = PUSH_MS + PUSH_MS_PER_NODE * this.state.nodes.size;
    checkAnswer((await this.links.system.request(subjects.claimsUpdate, jwt, { timeout })).json());
  }

  private async issue(): Promise<Issued> {
    this.issuedAt ??= await this.learn();
    // Brokers tell the newer JWT by its issue time, which counts whole seconds.
    const nextSecond = (Math.floor(this.issuedAt / 1000) + 1) * 1000;
    await delay(Math.min(Math.max(nextSecond - Date.now() + 2, 0), 1002));
    const { version, state, authority } = this;
    const spares = this.spares.map(({ issuer }) => issuer);
    const issued = { version, ...accountJwtsOf(state, authority, spares), closed: closedGatewaysOf(state, authority) };
    this.issuedAt = Date.now();
    return issued;
  }

  private async push(): Promise<void> {
    try {
      if (this.unconfirmed?.version !== this.version) this.unconfirmed = await this.issue();
      const { version, jwt, news, gateways, closed } = this.unconfirmed;
      await this.journal.settled();
      for (const each of [...closed, ...gateways]) if (!this.delivered.has(each)) await this.send(each);
      this.delivered = new Set([...closed, ...gateways]);
      await this.send(jwt);
      Object.assign(this, { jwt, news, closed, pushed: version, unconfirmed: undefined });
      this.tellGateways();
    } catch (error) {
      if (!(error instanceof TimeoutError)) this.unconfirmed = undefined;
      throw new CtlError(
        `a change of keys is stored, but the broker has not taken it yet (${messageOf(error)}): the controller keeps trying`,
      );
    }
  }
}
