// Judges the room in the account's JWT, from which brokers learn whom to admit.
import type { wire } from "../../proto/messages.ts";
import { type Finding, fault, ok, warning } from "./finding.ts";

const CHECK = "keys";
const WARN_FROM = 0.8;
/** What nats-server 2.11.15 and later take. */
const NEWER_LIMIT = 1 << 20;

/** An earlier controller tells nothing of it. */
export function checkAccount(room: wire.AccountRoom.$Properties | null | undefined): Finding[] {
  if (!room) return [];
  const { refusal, leftOut, costliest } = room;
  const [used, enrolmentLimit, limit] = [room.used ?? 0, room.enrolmentLimit ?? 0, room.limit ?? 0];
  const takes = `the brokers' list of keys takes ${Math.ceil(used / 1024)} of ${limit >> 10} KiB`;
  const nodes = costliest ? `revoke ${costliest} and enrol them again` : "ask an admin to run `ctl doctor`";
  const fix = `${nodes}; docs/security.md has more under "The list of keys"`;
  if (refusal) {
    const message = `the broker refuses the list of keys, so no enrolment or revocation reaches it: ${refusal}`;
    return [fault(CHECK, message, used > limit ? fix : "read the broker's log")];
  }
  if (leftOut) {
    const message = `${takes}, and has no room for these enrolled nodes: ${leftOut}`;
    return [fault(CHECK, message, "have them join again, or revoke them")];
  }
  // Less than a signing key and a revocation are left.
  if (used + 200 > enrolmentLimit) return [fault(CHECK, `${takes}: the rest is kept for revocations`, fix)];
  if (limit > NEWER_LIMIT) {
    return [warning(CHECK, `${takes}, and nats-server 2.11.15 or later would refuse more than 1024`, fix)];
  }
  const stops = `${takes}; enrolment stops at ${enrolmentLimit >> 10}`;
  return [used < WARN_FROM * enrolmentLimit ? ok(CHECK, stops) : warning(CHECK, stops, fix)];
}
