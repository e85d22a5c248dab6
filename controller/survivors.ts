// Revocations that the state has forgotten, and that a broker or gateway still knows from the account's JWT.
import type { NatsConnection } from "@nats-io/nats-core";
import type { AccountNews, Authority } from "../proto/authority.ts";
import { fingerprintOf } from "../proto/claims.ts";
import { wire } from "../proto/messages.ts";
import { subjects } from "../proto/subjects.ts";
import type { State } from "./state.ts";

const LOOKUP_MS = 3000;

export async function askBroker(system: NatsConnection, authority: Authority): Promise<AccountNews | undefined> {
  const answer = await system.request(subjects.claimsLookup(authority.accountKey), undefined, { timeout: LOOKUP_MS });
  return authority.readAccountJwt(answer.string());
}

/**
 * The keys that the JWT shows to be revoked. A signing key that it merely lacks proves nothing, since the JWT may be
 * older than the state, unless the caller knows it to be later.
 */
export function revokedBy(state: State, news: AccountNews, isLater = false): string[] {
  const [listed, retired] = [new Set(news.issuers), new Set(news.retired)];
  const gone = [...state.cohorts.live.values()].filter(({ issuer, kind, label }) => {
    // Earlier versions retired the signing key of a node that joined again, and left no record of it.
    const mayBeUnrecorded = news.isPartial || (kind === "node" && !label);
    return !listed.has(issuer) && (retired.has(fingerprintOf(issuer)) || (isLater && mayBeUnrecorded));
  });
  return [...news.revoked, ...gone.flatMap(({ members }) => [...members.keys()])];
}

/** The events that revoke these keys too. Any cohort so far may hold one that the state does not know. */
export function revoking(state: State, keys: string[], generation = state.cohorts.generation + 1): wire.LogEvent[] {
  return [...new Set(keys)]
    .filter((key) => !state.revoked.has(key))
    .flatMap((key) => {
      const id = state.tokenIds.get(key);
      const holder = id ? { kind: "token", name: id } : (state.holders.get(key) ?? { generation });
      const event = new wire.LogEvent({ revoked: new wire.Revocation({ key, ...holder }) });
      return id ? [new wire.LogEvent({ tokenDeleted: id }), event] : [event];
    });
}

/** As in `user alice`, for those whom the state knew. */
export function namesIn(events: wire.LogEvent[]): string[] {
  return events.flatMap(({ revoked }) => (revoked?.name ? [`${revoked.kind} ${revoked.name}`] : []));
}
