import { NodeSet } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { DeniedError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { type Cohorts, LAPSED } from "../cohorts.ts";
import { checkUnused, foldValid, revocationOf } from "../enrolment.ts";
import { type Decision, forTokens } from "../handler.ts";
import type { Leader } from "../leader.ts";
import { hasJoined } from "../signing-keys.ts";

const FULL = "the brokers' list of keys is full: an admin makes room as `ctl doctor` says";

// A token may name 50,000 nodes one by one.
const parsed = new WeakMap<wire.JoinToken, NodeSet>();

function nodesOf(token: wire.JoinToken): NodeSet {
  const nodes = parsed.get(token) ?? NodeSet.parse(token.nodes, { ignoreCase: true });
  parsed.set(token, nodes);
  return nodes;
}

async function admit({ revocations }: Leader, { name, key, batch }: wire.Identity): Promise<wire.JoinReply> {
  // The broker knows senders by name, so the name's earlier key must be out before this one gets in.
  await revocations.enforce();
  return new wire.JoinReply({ jwt: revocations.keys.signerOf(batch || key).mint("node", name, key) });
}

function isOnlyMemberEver(cohorts: Cohorts, member: wire.Identity): boolean {
  const cohort = cohorts.of(member);
  return cohort?.members.size === 1 && cohorts.revokedIn(cohort) === 0;
}

function waiting(wait: string, heardAt?: number): Decision<wire.JoinReply> {
  return { refused: wait, act: () => new wire.JoinReply({ wait, heardAt }) };
}

/**
 * When a diskless fleet reboots, there is no room to revoke each old key. So the rest of the holder's cohort lose their
 * credentials with it, if this token could take each of their names anyway. They stay enrolled, and join again.
 */
function lapsing({ state, joins, revocations }: Leader, token: wire.JoinToken, holder: wire.Identity): wire.Identity[] {
  const others = [...(state.cohorts.of(holder)?.members ?? [])].filter(([key]) => key !== holder.key);
  if (!hasJoined(holder) || !others.every(([, name]) => nodesOf(token).has(name) && joins.isAway(name))) return [];
  // With no issuer, they would pass for nodes of the permanent signing key.
  const issuer = revocations.keys.signerOf(LAPSED).key;
  return others.map(([key, name]) => new wire.Identity({ name, key, batch: LAPSED, issuer }));
}

function enrol(leader: Leader, token: wire.JoinToken, name: string, key: string): Decision<wire.JoinReply> {
  const { state, joins, presence, revocations } = leader;
  const { room, keys } = revocations;
  const holder = state.node(name);
  // In its own cohort, the new key would keep the old one's signing key in force.
  if (holder?.issuer) keys.closeCohort(token.id, holder.issuer);
  const fits = (leaving: wire.Identity[]): boolean =>
    room.hasRoomToEnrol(keys.growthBy(1, token.id) + room.growthBy(leaving), holder?.batch === LAPSED);
  const lapsed = holder && !fits([holder]) ? lapsing(leader, token, holder) : [];
  if (!fits(holder ? [holder, ...lapsed.flatMap((node) => state.node(node.name) ?? [])] : [])) return waiting(FULL);
  // A node with a signing key of its own gets another, so that a fleet that fits once fits through all its reboots.
  const isAlone = holder && !revocations.isShutOut(holder) && isOnlyMemberEver(state.cohorts, holder);
  const seat = isAlone ? keys.fresh("join") : keys.seats(1, token.id)[0];
  const nodeAdded = new wire.Identity({ name: holder?.name ?? name, key, ...seat });
  const revoked = holder && holder.key !== key ? [revocationOf("node", holder)] : [];
  const also = lapsed.length > 0 ? `; ${foldValid(lapsed.map((node) => node.name))} must join again too` : "";
  joins.joined(name);
  return {
    audit: { what: revoked.length > 0 ? `in place of an earlier key${also}` : "" },
    // In this order the node stays enrolled throughout, and keeps its marks.
    changes: [...[...lapsed, nodeAdded].map((node) => new wire.LogEvent({ nodeAdded: node })), ...revoked],
    act() {
      presence.forget(name);
      return admit(leader, nodeAdded);
    },
  };
}

export const join = forTokens(verbs.join, {
  describe: ({ name }) => ({ nodes: foldValid([name]) }),
  decide(leader, token, { name, key }) {
    const { state, joins, presence, revocations } = leader;
    joins.pace(token.id);
    if (Date.now() >= token.expires)
      throw new DeniedError(`the token ${token.id} has expired: ask an admin for a new one`);
    if (!nodesOf(token).has(checkName("node", name))) {
      throw new DeniedError(`the token is for ${token.nodes}, and not for ${name}: choose the name with --name`);
    }
    const holder = state.node(name);
    if (holder?.key === key && (hasJoined(holder) || holder.batch === LAPSED)) {
      if (!revocations.isShutOut(holder)) return { act: () => admit(leader, holder) };
      // A key may move to another cohort only if it leaves none behind that would still admit it.
      if ((state.cohorts.of(holder)?.members.size ?? 0) <= 1) return enrol(leader, token, name, key);
    }
    checkUnused(state, name, key);
    if (holder && !joins.isAbandoned(name)) {
      const wait = `${holder.name} is up, or has not been away for long enough to give its name to another key`;
      return waiting(wait, presence.lastSighting(name)?.at);
    }
    return enrol(leader, token, name, key);
  },
});
