// A restored state must shut out every credential that it does not know. But a cohort may take members after a backup
// has read the state. So the backup has the leader close all cohorts, and records the latecomers as revoked.
import { type NatsConnection, RequestError } from "@nats-io/nats-core";
import { CtlError, messageOf } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { subjects } from "../proto/subjects.ts";
import type { Leader } from "./leader.ts";
import { Room } from "./room.ts";
import { COHORT_SIZE, isSharing } from "./signing-keys.ts";
import type { State } from "./state.ts";

const ANSWER_MS = 10_000;

/** It lies in the controllers' inbox, since their credentials allow no new subject. */
export function sealSubject(controller: string): string {
  return `${subjects.inbox("controller", controller)}.seal`;
}

/** The leader's side: answers with every key of each cohort that has grown since it was counted. */
export async function answerSeal({ state, journal, revocations }: Leader, request: Uint8Array): Promise<Uint8Array> {
  revocations.keys.close();
  const { sizes } = wire.CohortSizes.decode(request);
  const signed = new Map<string, string[]>(Object.keys(sizes).map((issuer) => [issuer, []]));
  for (const { key, issuer } of [...state.nodes.values(), ...state.revoked.values()])
    signed.get(issuer ?? "")?.push(key);
  const events = [...signed]
    .filter(([issuer, keys]) => keys.length !== sizes[issuer])
    .flatMap(([issuer, keys]) =>
      keys.map((key) => new wire.LogEvent({ revoked: new wire.Revocation({ key, issuer }) })),
    );
  await journal.settled();
  return wire.LogBatch.encode(new wire.LogBatch({ events })).finish();
}

/** The state that `read` gives, made safe to go back to. `controller` is the name in the controllers' credential. */
export async function readSealed(bus: NatsConnection, controller: string, read: () => Promise<State>): Promise<State> {
  const state = await read();
  const sizes: Record<string, number> = {};
  for (const cohort of state.cohorts.live.values()) {
    const size = cohort.members.size + state.cohorts.revokedIn(cohort);
    if (cohort.kind === "node" && cohort.label && size < COHORT_SIZE) sizes[cohort.issuer] = size;
  }
  try {
    const request = wire.CohortSizes.encode(new wire.CohortSizes({ sizes })).finish();
    const answer = await bus.request(sealSubject(controller), request, { timeout: ANSWER_MS });
    for (const event of wire.LogBatch.decode(answer.data).events) {
      const key = event.revoked?.key ?? "";
      if (!state.holders.has(key) && !state.revoked.has(key)) state.apply(event);
    }
    return state;
  } catch (error) {
    // Cohorts close with their leader, who may have added to them first.
    if (error instanceof RequestError && error.isNoResponders()) return read();
    if (!isSharing(new Room(state))) return state;
    throw new CtlError(`the leading controller did not answer (${messageOf(error)}): try again, or stop it first`);
  }
}
