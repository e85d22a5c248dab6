import { setTimeout as delay } from "node:timers/promises";
import { type Msg, type NatsConnection, RequestError, TimeoutError } from "@nats-io/nats-core";
import type { Verb } from "./api.ts";
import {
  BusyError,
  CtlError,
  DeniedError,
  messageOf,
  NoAnswerError,
  StateLostError,
  UnavailableError,
  UsageError,
} from "./errors.ts";
import { FAILOVER_MS, isReplicated } from "./failover.ts";
import { tryDecode, wire } from "./messages.ts";
import { subjects } from "./subjects.ts";

export interface AskOptions {
  /** How long to keep asking while no controller listens. */
  patienceMs?: number;
  /** How long to wait for an answer. */
  timeoutMs?: number;
  /** How long to keep asking while the controller says to slow down. */
  busyMs?: number;
}

// Long enough to ride out a controller's restart, short enough that "no controller" is said within seconds.
const PATIENCE_MS = 3000;
const TIMEOUT_MS = 10_000;
const RETRY_MS = 100;
const BUSY_MS = 300_000;
const LONGEST_PAUSE_MS = 2000;
const RESEND_MS = 2000;
// A large request takes the controller longer, and is sent again later.
const BYTES_PER_MS = 50;

/** A leader that dies or freezes takes its requests with it, so a copy is sent now and then. Any answer will do. */
function requestAndResend(bus: NatsConnection, subject: string, payload: Uint8Array, timeout: number): Promise<Msg> {
  const until = performance.now() + timeout;
  let timer: NodeJS.Timeout | undefined;
  return new Promise<Msg>((resolve, reject) => {
    bus.request(subject, payload, { timeout }).then(resolve, reject);
    const resend = (): void => {
      // Only the first copy's failure counts, since that one may yet be answered.
      bus.request(subject, payload, { timeout: Math.max(until - performance.now(), 1) }).then(resolve, () => {});
    };
    timer = setInterval(resend, RESEND_MS + payload.length / BYTES_PER_MS);
  }).finally(() => clearInterval(timer));
}

/** Waits after this many refusals to go faster. The spread keeps requests from all coming back at once. */
export function slowDown(refusals: number): Promise<void> {
  return delay(Math.min(RETRY_MS * 2 ** refusals, LONGEST_PAUSE_MS) * (0.5 + Math.random() / 2));
}

function unwrap(bytes: Uint8Array): Uint8Array {
  const reply = tryDecode(wire.Reply, bytes);
  if (!reply) throw new NoAnswerError("the controller's answer is malformed");
  if (!reply.refusal) return reply.body;
  const { kind, message, remedy } = reply.refusal;
  if (remedy) throw new StateLostError(message, remedy);
  if (kind === wire.Refusal.Kind.BUSY) throw new BusyError(message);
  if (kind === wire.Refusal.Kind.DENIED) throw new DeniedError(message);
  throw kind === wire.Refusal.Kind.INVALID ? new UsageError(message) : new CtlError(message);
}

/**
 * Asks the leading controller, as the user or node `name`.
 * Throws `UnavailableError` only if no controller can have got the request, and `NoAnswerError` if one may have.
 */
export async function ask<Ask, AskFields, Answer, AnswerFields>(
  bus: NatsConnection,
  name: string,
  verb: Verb<Ask, AskFields, Answer, AnswerFields>,
  fields: AskFields,
  options: AskOptions = {},
): Promise<Answer> {
  // Whoever has no patience asks again by itself.
  const failover = isReplicated(bus) && options.patienceMs !== 0 ? FAILOVER_MS : 0;
  const { patienceMs = failover || PATIENCE_MS, timeoutMs = TIMEOUT_MS + failover, busyMs = BUSY_MS } = options;
  // A caller that sets its own timeout may be waiting for something to happen, and asks again by itself.
  const resends = verb.repeatable && options.timeoutMs === undefined;
  const subject = subjects.request(verb.role, name, verb.name);
  const payload = verb.ask.encode(fields).finish();
  const limit = bus.info?.max_payload ?? Number.POSITIVE_INFINITY;
  if (payload.length > limit) throw new UsageError(`the request is ${payload.length} bytes, and the limit is ${limit}`);
  let began = performance.now();
  const busyUntil = began + busyMs;
  let refusals = 0;
  let mayHaveLanded = false;
  for (;;) {
    let bytes: Uint8Array;
    try {
      const timeout = Math.max(timeoutMs - (performance.now() - began), RETRY_MS);
      const reply = resends
        ? requestAndResend(bus, subject, payload, timeout)
        : bus.request(subject, payload, { timeout });
      bytes = (await reply).data;
    } catch (error) {
      if (bus.isClosed()) {
        const cause = await bus.closed();
        throw new NoAnswerError(`the connection to the broker is closed${cause ? `: ${messageOf(cause)}` : ""}`);
      }
      const nobodyListens = error instanceof RequestError && error.isNoResponders();
      mayHaveLanded ||= !nobodyListens;
      const again = (nobodyListens || verb.repeatable) && !(error instanceof TimeoutError);
      if (again && performance.now() - began < (nobodyListens ? patienceMs : timeoutMs)) {
        await delay(RETRY_MS);
        continue;
      }
      if (mayHaveLanded) throw new NoAnswerError(`the controller did not answer (${messageOf(error)})`);
      throw new UnavailableError(
        "the broker is up, but no controller is connected to it: start `ctl controller`, or run `ctl doctor`",
      );
    }
    try {
      return verb.answer.decode(unwrap(bytes));
    } catch (error) {
      if (!(error instanceof BusyError)) throw error;
      // The refusal may be that of a second copy.
      mayHaveLanded ||= resends && performance.now() - began >= RESEND_MS;
      if (performance.now() >= busyUntil) throw mayHaveLanded ? new NoAnswerError(error.message) : error;
      await slowDown(refusals++);
      began = performance.now();
    }
  }
}
