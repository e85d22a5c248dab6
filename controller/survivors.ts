// Revocations that the state has forgotten, and that a broker or gateway still knows from the account's JWT.
import type { NatsConnection } from "@nats-io/nats-core";
import type { AccountNews, Authority } from "../proto/authority.ts";
import { wire } from "../proto/messages.ts";
import { subjects } from "../proto/subjects.ts";
import type { State } from "./state.ts";

const LOOKUP_MS = 3000;

export async function askBroker(system: NatsConnection, authority: Authority): Promise<AccountNews | undefined> {
  const answer = await system.request(subjects.claimsLookup(authority.accountKey), undefined, { timeout: LOOKUP_MS });
  return authority.readAccountJwt(answer.string());
}

/** The events that revoke these keys too. */
export function revoking(state: State, keys: string[]): wire.LogEvent[] {
  const tokens = new Map([...state.tokens.values()].map(({ key, id }) => [key, id]));
  return [...new Set(keys)]
    .filter((key) => !state.revoked.has(key))
    .flatMap((key) => {
      const id = tokens.get(key);
      const holder = id ? { kind: "token", name: id } : state.holders.get(key);
      const event = new wire.LogEvent({ revoked: new wire.Revocation({ key, ...holder }) });
      return id ? [event, new wire.LogEvent({ tokenDeleted: id })] : [event];
    });
}

/** As in `user alice`, for those whom the state knew. */
export function namesIn(events: wire.LogEvent[]): string[] {
  return events.flatMap(({ revoked }) => (revoked?.name ? [`${revoked.kind} ${revoked.name}`] : []));
}
