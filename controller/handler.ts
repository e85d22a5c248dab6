// What a file in api/ provides for its verb. `serve.ts` takes each request through these parts in order.
import type { Verb } from "../proto/api.ts";
import { CtlError, UsageError } from "../proto/errors.ts";
import { tryDecode, type wire } from "../proto/messages.ts";
import type { Note } from "./auditor.ts";
import type { Leader } from "./leader.ts";

/** The request came before something that it needs, and its sender will repeat it. Nothing has gone wrong. */
export class TooEarlyError extends CtlError {}

export interface Decision<Answer> {
  /** Makes an audit record, whose fields these add to those of `describe`. */
  audit?: Note;
  /** Stored with the record, all or none. */
  changes?: wire.LogEvent[];
  runDigest?: Uint8Array;
  /** Audits the request as refused, for this reason, although it gets an ordinary answer. */
  refused?: string;
  /** Called once the record and the changes are stored. */
  act(): Answer | Promise<Answer>;
}

export interface Rules<Sender, Ask, Answer> {
  /** The request as the audit log shows it, also when it is refused. It is not validated yet. */
  describe?(ask: Ask): Note;
  /** Validates and authorises, and throws to refuse. It changes nothing and cannot wait, so requests never interleave. */
  decide(leader: Leader, sender: Sender, ask: Ask): Decision<Answer>;
}

export interface Call<Sender> {
  note: Note;
  decide(leader: Leader, sender: Sender): Decision<Uint8Array>;
}

interface Endpoint<Sender> {
  name: string;
  /** In the audit log. */
  action: string;
  parse(payload: Uint8Array): Call<Sender>;
}

export type Handler =
  | (Endpoint<wire.User> & { access: "user" | "admin" })
  | (Endpoint<wire.Identity> & { access: "node" })
  | (Endpoint<wire.JoinToken> & { access: "token" });

function endpoint<Sender, Ask, AskFields, Answer, Fields>(
  verb: Verb<Ask, AskFields, Answer, Fields>,
  rules: Rules<Sender, Ask, Fields>,
): Endpoint<Sender> {
  return {
    name: verb.name,
    action: verb.name.replace("-", "."),
    parse(payload) {
      const ask = tryDecode(verb.ask, payload);
      if (!ask) throw new UsageError(`the ${verb.name} request is malformed`);
      return {
        note: rules.describe?.(ask) ?? {},
        decide(leader, sender) {
          const decision = rules.decide(leader, sender, ask);
          return { ...decision, act: async () => verb.answer.encode(await decision.act()).finish() };
        },
      };
    },
  };
}

export function forUsers<Ask, AskFields, Answer, Fields>(
  verb: Verb<Ask, AskFields, Answer, Fields>,
  rules: Rules<wire.User, Ask, NoInfer<Fields>>,
): Handler {
  return { access: "user", ...endpoint(verb, rules) };
}

export function forAdmins<Ask, AskFields, Answer, Fields>(
  verb: Verb<Ask, AskFields, Answer, Fields>,
  rules: Rules<wire.User, Ask, NoInfer<Fields>>,
): Handler {
  return { access: "admin", ...endpoint(verb, rules) };
}

export function forTokens<Ask, AskFields, Answer, Fields>(
  verb: Verb<Ask, AskFields, Answer, Fields>,
  rules: Rules<wire.JoinToken, Ask, NoInfer<Fields>>,
): Handler {
  return { access: "token", ...endpoint(verb, rules) };
}

export function forNodes<Ask, AskFields, Answer, Fields>(
  verb: Verb<Ask, AskFields, Answer, Fields>,
  rules: Rules<wire.Identity, Ask, NoInfer<Fields>>,
): Handler {
  return { access: "node", ...endpoint(verb, rules) };
}
