// The one line of steps that every request passes: admit, verify, authorise, audit, act.

import type { Msg } from "@nats-io/nats-core";
import { NodeSetError } from "../nodeset/index.ts";
import { verbs } from "../proto/api.ts";
import { CtlError, DeniedError, messageOf, UsageError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { nameOf } from "../proto/names.ts";
import { type Asker, subjects } from "../proto/subjects.ts";
import { HANDLERS } from "./api/index.ts";
import { clip, type Note } from "./auditor.ts";
import { objectionTo, objectionToJoin } from "./gateways.ts";
import { type Call, type Decision, TooEarlyError } from "./handler.ts";
import type { Leader } from "./leader.ts";
import { counts } from "./metrics/counts.ts";
import type { Allowance } from "./rate.ts";

export const ALL_REQUESTS = "ctl.ask.>";
const MESSAGE_LENGTH = 2000;
const { DENIED, INVALID, FAILED, BUSY } = wire.Refusal.Kind;

interface Request {
  role: Asker;
  /** From the subject, where the broker's permissions pin it. */
  name: string;
  verb: string;
  /** The gateway that it came through, if any. */
  via: string | undefined;
  payload: Uint8Array;
  /** Undefined unless it lies in the sender's own inbox. */
  replyTo: string | undefined;
  /** What is known of the request so far, for the audit log. */
  note: Note;
}

async function steps(leader: Leader, request: Request, allowance: Allowance): Promise<Uint8Array> {
  const { auditor, journal } = leader;
  const began = performance.now();
  leader.jobs.followClock();
  const authorise = allowance.charge(() => verify(leader, request));
  const { audit, changes, runDigest, refused, act } = allowance.charge(authorise);
  const sender = senderOf(leader, request);
  if (refused) auditor.refuse(sender, { ...request.note, ...audit }, refused);
  else if (audit) auditor.record(sender, { ...request.note, ...audit }, changes, runDigest);
  if (refused) counts.refusals.labels("denied").inc();
  await journal.settled();
  const answer = await allowance.charge(act);
  if (request.verb === verbs.run.name && !refused) counts.dispatch.observe((performance.now() - began) / 1000);
  if (answer.length <= leader.maxBytes) return answer;
  throw new CtlError(`the answer is ${answer.length} bytes, and the limit is ${leader.maxBytes}: ask for fewer nodes`);
}

/** Checks the sender, the verb and the message, and returns the step that authorises them. */
function verify(leader: Leader, request: Request): () => Decision<Uint8Array> {
  const { role, name, verb, payload } = request;
  const handler = HANDLERS.find(
    (each) => each.name === verb && (each.access === "admin" ? "user" : each.access) === role,
  );
  request.note = { action: handler?.action ?? clip(verb, 64) };
  counts.requests.labels(handler?.name ?? "unknown").inc();
  if (!request.replyTo) throw new DeniedError("the reply subject is not in the sender's own inbox");
  if (!handler) throw new UsageError(`the controller does not know the request ${JSON.stringify(clip(verb, 64))}`);
  const bind = <Sender>(call: Call<Sender>, sender: Sender | undefined): (() => Decision<Uint8Array>) => {
    Object.assign(request.note, call.note);
    if (!sender) throw new DeniedError(`the ${role} ${name} is unknown or revoked: ask an admin for a credential`);
    return () => call.decide(leader, sender);
  };
  if (handler.access === "node") return bind(handler.parse(payload), leader.state.node(name));
  if (handler.access === "token") {
    const decide = bind(handler.parse(payload), leader.state.tokens.get(name));
    const objection = request.via && objectionToJoin(leader, request.via, payload);
    if (objection) throw new DeniedError(objection);
    return decide;
  }
  const user = leader.state.user(name);
  const decide = bind(handler.parse(payload), user);
  if (handler.access === "admin" && !user?.admin)
    throw new DeniedError(`only an admin may do that, and ${name} is none`);
  return decide;
}

function senderOf({ state }: Leader, { role, name }: Request): string {
  if (role === "token") return `token:${name}`;
  return role === "node" ? `node:${state.node(name)?.name ?? name}` : (state.user(name)?.name ?? name);
}

function refuse(leader: Leader, request: Request, error: unknown): wire.Refusal {
  const isInvalid = error instanceof UsageError || error instanceof NodeSetError;
  const kind = error instanceof DeniedError ? DENIED : isInvalid ? INVALID : FAILED;
  const message = clip(messageOf(error), MESSAGE_LENGTH);
  if (error instanceof TooEarlyError) return new wire.Refusal({ kind, message });
  counts.refusals.labels(kind === DENIED ? "denied" : kind === INVALID ? "invalid" : "failed").inc();
  if (kind !== FAILED) leader.auditor.refuse(senderOf(leader, request), request.note, message);
  else if (!(error instanceof CtlError)) leader.log.error({ err: error, verb: request.verb }, "a request failed");
  return new wire.Refusal({ kind, message });
}

/** Throws only if the controller no longer leads. The request then stays unanswered: its effect is unknown. */
export async function serve(leader: Leader, { subject, reply, data }: Msg): Promise<void> {
  const [, , role, token = "", verb = "", gateway] = subject.split(".");
  if (role !== "user" && role !== "node" && role !== "token") return;
  const name = nameOf(token);
  const via = gateway && nameOf(gateway);
  const objection = via && objectionTo(leader, via, role, name);
  // It gets no answer, and costs the sender that it names nothing.
  if (objection) return leader.auditor.refuse(`gateway:${via}`, { action: clip(verb, 64) }, objection);
  const isOwn = reply?.startsWith(`${subjects.inbox(role, name)}.`) && /^[\w~@:.-]{1,512}$/.test(reply);
  const request: Request = { role, name, verb, via, payload: data, replyTo: isOwn ? reply : undefined, note: {} };
  const respond = (answer: wire.Reply.$Properties): void => {
    if (request.replyTo) leader.bus.publish(request.replyTo, wire.Reply.encode(new wire.Reply(answer)).finish());
  };
  const allowance = leader.allowances.of(role, token);
  const limit = allowance.enter(verb, data.length);
  if (limit) {
    counts.refusals.labels("busy").inc();
    const message = `slow down: the ${role} ${name} is at the limit of ${limit}`;
    return respond({ refusal: new wire.Refusal({ kind: BUSY, message }) });
  }
  try {
    const answer = await steps(leader, request, allowance).then(
      (body) => ({ body }),
      (error: unknown) => ({ refusal: refuse(leader, request, error) }),
    );
    await leader.journal.settled();
    respond(answer);
  } finally {
    allowance.leave(verb, data.length);
  }
}
