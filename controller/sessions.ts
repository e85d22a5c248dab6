// Who may act on a session, and when its name is free.
import { NodeSet } from "../nodeset/index.ts";
import { DeniedError, UsageError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { checkName, isId, tokenOf } from "../proto/names.ts";
import { clip } from "./auditor.ts";
import { now } from "./clock.ts";
import { commandOf } from "./run-request.ts";
import { type State, sessionKey } from "./state.ts";

const { Action } = wire.SessionRequest;
const MAX_PER_USER = 500;
const COMMAND_LENGTH = 200;

export function mayActOn(user: wire.User, { owner }: { owner: string }): boolean {
  return user.admin || tokenOf(owner) === tokenOf(user.name);
}

/** The session that a request names, unless it is gone. Throws if it is not the user's to act on. */
export function findSession(
  state: State,
  user: wire.User,
  named: { owner: string; name: string; id: string },
): wire.Session | undefined {
  if (!mayActOn(user, named)) throw new DeniedError("only its owner and admins may act on a session");
  const session = state.sessions.get(sessionKey(named));
  return session?.id === named.id ? session : undefined;
}

/** The request as agents get it, and the account of the session if that exists already. */
export function admitSession(
  state: State,
  user: wire.User,
  asked: wire.SessionRequest,
): { request: wire.SessionRequest; account?: string } {
  const request = new wire.SessionRequest({ ...asked, byAdmin: user.admin });
  if (asked.action === Action.LIST) return { request };
  checkName("session", asked.name);
  if (!isId(asked.id)) throw new UsageError("the session's id is malformed");
  if (asked.action === Action.START) return { request: new wire.SessionRequest({ ...request, owner: user.name }) };
  const session = findSession(state, user, asked);
  if (!session) throw new UsageError(`there is no session ${asked.name} any more`);
  return { request, account: session.account };
}

/** The events that take a name for a session that starts on these nodes. Throws if it is in use. */
export function claimSession(state: State, spec: wire.Spec, targets: string[]): wire.LogEvent[] {
  if (spec.session?.action !== Action.START || targets.length === 0) return [];
  const { id, name, owner } = spec.session;
  const earlier = state.sessions.get(sessionKey(spec.session));
  if (earlier?.held) {
    throw new UsageError(`the session ${name} exists on ${earlier.held}: \`ctl session kill ${name}\` frees its name`);
  }
  const all = [...state.sessions.values()];
  if (all.some((other) => other.id === id)) throw new UsageError("the session's id has been used before");
  const nodes = NodeSet.of(targets).toString();
  const command = clip(commandOf(spec), COMMAND_LENGTH);
  const { account } = spec;
  const changed = [new wire.Session({ id, name, owner, account, nodes, held: nodes, startedAt: now(), command })];
  const own = all.filter((other) => tokenOf(other.owner) === tokenOf(owner));
  if (!earlier && own.length >= MAX_PER_USER) {
    const oldest = own.find(({ held }) => !held);
    if (!oldest) throw new UsageError(`${owner} has ${MAX_PER_USER} sessions, which is the limit: kill some`);
    changed.push(new wire.Session({ ...oldest, nodes: "" }));
  }
  return changed.map((sessionSet) => new wire.LogEvent({ sessionSet }));
}

/** For the audit log. It never shows what is typed. */
export function describeSession(spec: wire.Spec, { action, owner, name, readOnly }: wire.SessionRequest): string {
  if (action === Action.START) return `session start ${name}: ${commandOf(spec)}`;
  if (action === Action.LIST) return "session ls";
  return `session ${Action[action]?.toLowerCase()} ${owner}/${name}${readOnly ? " (read-only)" : ""}`;
}
