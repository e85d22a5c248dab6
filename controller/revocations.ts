// Tells the broker whom to admit. An older account JWT would undo a newer one, so pushes go one at a time.
import { setTimeout as delay } from "node:timers/promises";
import { type NatsConnection, TimeoutError } from "@nats-io/nats-core";
import { fold } from "../nodeset/index.ts";
import type { Authority } from "../proto/authority.ts";
import { CtlError, messageOf } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { subjects } from "../proto/subjects.ts";
import { type Auditor, clip } from "./auditor.ts";
import { now } from "./clock.ts";
import { generationOf, LAPSED, type Member } from "./cohorts.ts";
import type { Journal } from "./journal.ts";
import { BYTES, MAX_JWT_BYTES, Room } from "./room.ts";
import { SigningKeys } from "./signing-keys.ts";
import type { State } from "./state.ts";
import { askBroker, namesIn, revokedBy, revoking } from "./survivors.ts";
import { accountJwtsOf, closedGatewaysOf } from "./trust.ts";
import { tracing } from "./untraced.ts";

const PUSH_MS = 3000;
// A broker checks each of its clients against a new JWT before it answers.
const PUSH_MS_PER_NODE = 1;
// Each broker and gateway decodes a reminder and checks its signature, so a long JWT is repeated less often.
const REMINDER_BYTES_PER_TICK = 64 << 10;
// A JWT that was refused is not tried again any sooner.
const REFUSED_MS = 10_000;
const EVENTS_PER_RECORD = 10_000;

class RefusedError extends CtlError {}

function checkAnswer(answer: unknown): void {
  const error = typeof answer === "object" && answer !== null && "error" in answer ? answer.error : undefined;
  if (error) throw new RefusedError(JSON.stringify(error));
}

function* inChunks(events: wire.LogEvent[]): Iterable<wire.LogEvent[]> {
  for (let done = 0; done < events.length; done += EVENTS_PER_RECORD)
    yield events.slice(done, done + EVENTS_PER_RECORD);
}

interface Issued extends ReturnType<typeof accountJwtsOf> {
  version: number;
  closed: string[];
}

export class Revocations {
  /** The account's JWT as gateways get it. */
  news = "";
  readonly keys: SigningKeys;
  readonly room: Room;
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
  private reminderCredit = 0;
  private refused: { version: number; at: number; reason: string; error: CtlError } | undefined;
  /** The signing keys that the broker had when this controller began to lead. */
  private inherited = new Set<string>();
  /** Those that are kept out of the JWT, because the broker refuses it with them. */
  private leftOut = new Set<string>();

  constructor(
    private readonly links: { bus: NatsConnection; system: NatsConnection },
    private readonly authority: Authority,
    private readonly state: State,
    private readonly journal: Journal,
    private readonly auditor: Auditor,
  ) {
    this.room = new Room(state);
    this.keys = new SigningKeys(authority, state.cohorts, this.room);
  }

  private get version(): number {
    return this.state.trustVersion + this.keys.version;
  }

  /** True of a node that is stored, but whose signing key the brokers are not told. */
  isShutOut({ issuer, batch }: Member): boolean {
    return batch === LAPSED || this.leftOut.has(issuer ?? "");
  }

  /** Only admins are told which nodes it concerns. */
  describe(isAdmin: boolean): wire.AccountRoom {
    const { used, enrolmentLimit, limit } = this.room;
    const names = [...this.leftOut].flatMap((issuer) => [
      ...(this.state.cohorts.live.get(issuer)?.members.values() ?? []),
    ]);
    const nodes = isAdmin && { leftOut: clip(fold(names), 10_000), costliest: this.room.costliest() };
    return new wire.AccountRoom({ used, enrolmentLimit, limit, refusal: this.refused?.reason, ...nodes });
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
      const { refused } = this;
      if (refused?.version === this.version && now() - refused.at < REFUSED_MS) throw refused.error;
      this.pushing ??= this.push().finally(() => {
        this.pushing = undefined;
      });
      await this.pushing;
    }
  }

  /** For brokers and gateways that were down or cut off. One that has a JWT already does nothing with it. */
  async remind(): Promise<void> {
    this.keys.refill();
    await this.journal.settled();
    if (this.pushing || this.pushed < this.version) return;
    const closed = this.closed[this.reminders++ % this.closed.length];
    if (closed) this.links.system.publish(subjects.claimsUpdate, closed);
    this.reminderCredit += REMINDER_BYTES_PER_TICK;
    if (this.reminderCredit < this.jwt.length) return;
    this.reminderCredit = 0;
    this.links.system.publish(subjects.claimsUpdate, this.jwt);
    this.tellGateways();
  }

  private tellGateways(): void {
    if (this.state.gateways.size > 0) this.links.bus.publish(subjects.accountNews, this.news);
  }

  /** The log may have lost revocations that the broker has kept. Returns when the broker's JWT was issued. */
  private async learn(): Promise<number> {
    const known = await askBroker(this.links.system, this.authority);
    const { generation } = this.keys;
    const isFull = !this.room.hasRoomToEnrol(BYTES.issuer);
    for (const events of inChunks(tracing(this.state, known, generation, isFull))) this.journal.record(events);
    for (const changes of inChunks(revoking(this.state, known ? revokedBy(this.state, known) : [], generation))) {
      const what = `${changes.length} that only the broker knew: ${namesIn(changes).slice(0, 20).join(", ")}`;
      this.auditor.record("ctl:controller", { action: "revocations.recover", what }, changes);
    }
    this.inherited = new Set(known?.issuers);
    return known?.issuedAt ?? 0;
  }

  /**
   * An earlier version may have stored more nodes than fit. Those that the broker never knew got no credential, so
   * leaving them out takes nothing from them, and lets revocations through again.
   */
  private leaveOut(): Set<string> {
    const leftOut = new Set<string>();
    let excess = this.room.used - MAX_JWT_BYTES;
    for (const cohort of [...this.state.cohorts.live.values()].reverse()) {
      if (excess <= 0) break;
      const { issuer, kind, label } = cohort;
      if (kind !== "node" || this.inherited.has(issuer) || generationOf(label) === this.keys.generation) continue;
      leftOut.add(issuer);
      excess -= this.room.bytesOf(cohort);
    }
    return leftOut;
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
    const { version, state, authority, keys } = this;
    keys.listsSpares ||= this.room.hasRoomToEnrol(BYTES.issuer);
    this.leftOut = keys.listsSpares ? new Set() : this.leaveOut();
    const jwts = accountJwtsOf(state, authority, this.issuedAt, keys.spares, this.leftOut);
    const issued = { version, ...jwts, closed: closedGatewaysOf(state, authority) };
    this.issuedAt = jwts.issuedAt;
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
      Object.assign(this, { jwt, news, closed, pushed: version, unconfirmed: undefined, refused: undefined });
      // A cluster that an older nats-server has let grow past the limit goes on as it did.
      this.room.limit = (jwt.length > MAX_JWT_BYTES && this.links.system.info?.max_payload) || MAX_JWT_BYTES;
      this.tellGateways();
    } catch (cause) {
      const { version = 0, jwt = "" } = this.unconfirmed ?? {};
      if (!(cause instanceof TimeoutError)) this.unconfirmed = undefined;
      const reason = messageOf(cause);
      const error = new CtlError(
        `a change of keys is stored, but the broker has not taken it yet (${reason}): the controller keeps trying`,
      );
      if (!(cause instanceof RefusedError)) throw error;
      this.room.limit = MAX_JWT_BYTES;
      if (jwt.length > MAX_JWT_BYTES && this.keys.listsSpares && !this.room.hasRoomToEnrol(BYTES.issuer)) {
        this.keys.listsSpares = false;
        return;
      }
      this.refused = { version, at: now(), reason, error };
      throw error;
    }
  }
}
