// The accounts' JWTs that follow from a state.
import { NodeSet } from "../nodeset/index.ts";
import type { Authority } from "../proto/authority.ts";
import { fingerprintOf, type Retired } from "../proto/claims.ts";
import type { wire } from "../proto/messages.ts";
import { BYTES, MAX_JWT_BYTES, Room } from "./room.ts";
import type { State } from "./state.ts";

// A restore learns from a broker's JWT who was revoked after the backup. So, where there is room, the JWT also names the
// latest revoked users and tokens, and has a fingerprint of each of the latest signing keys that were retired.
const REMEMBERED = { revocations: 500, issuers: 12_000 };
const FINGERPRINT_BYTES = 8;

// Signing one takes milliseconds, and it changes only with its record.
const signed = new WeakMap<wire.Gateway | wire.Revocation, string>();

function once(record: wire.Gateway | wire.Revocation, sign: () => string): string {
  const jwt = signed.get(record) ?? sign();
  signed.set(record, jwt);
  return jwt;
}

function revocationsOf(state: State, leftOut: ReadonlySet<string>): Retired & { revoked: string[] } {
  const isInForce = state.cohorts.inForceTest();
  const revoked: string[] = [];
  const retired = new Set<string>();
  let remembered = 0;
  let free = MAX_JWT_BYTES - new Room(state).used;
  let isPartial = false;
  const newestFirst = [...state.revoked.values()].reverse();
  for (const revocation of newestFirst) {
    const { key, kind, issuer } = revocation;
    if (leftOut.has(issuer ?? "") || retired.has(issuer ?? "")) continue;
    if (isInForce(revocation)) {
      revoked.push(key);
    } else if (kind !== "node" && remembered < REMEMBERED.revocations && free >= BYTES.revocation) {
      revoked.push(key);
      remembered++;
      free -= BYTES.revocation;
    } else if (issuer && retired.size < REMEMBERED.issuers && free >= FINGERPRINT_BYTES) {
      retired.add(issuer);
      free -= FINGERPRINT_BYTES;
    } else {
      isPartial = true;
    }
  }
  return {
    revoked,
    retired: [...retired].map(fingerprintOf),
    isPartial,
    through: leftOut.size > 0 ? "" : (newestFirst[0]?.key ?? ""),
  };
}

/**
 * `jwt` is the cluster's account for brokers, and `news` for gateways, which know no other gateway's account.
 * Brokers keep the JWT with the later issue time, so that is past `after`, in milliseconds, whatever the clock says.
 */
export function accountJwtsOf(
  state: State,
  authority: Authority,
  after: number,
  spareIssuers: string[] = [],
  leftOut: ReadonlySet<string> = new Set(),
): { jwt: string; news: string; gateways: string[]; issuedAt: number } {
  const issuers = [...state.cohorts.live.keys(), ...spareIssuers].filter((issuer) => !leftOut.has(issuer));
  const gateways = [...state.gateways.values()];
  const { revoked, ...retired } = revocationsOf(state, leftOut);
  const iat = Math.floor(Math.max(Date.now(), after + 1000) / 1000);
  const news = authority.accountJwt(revoked, issuers, [], { ...retired, iat });
  return {
    news,
    issuedAt: iat * 1000,
    jwt: gateways.length > 0 ? authority.accountJwt(revoked, issuers, gateways, { ...retired, iat }) : news,
    gateways: gateways.map((each) =>
      once(each, () => authority.gatewayJwt(each, [...NodeSet.parse(each.nodes)], each.changed)),
    ),
  };
}

export function closedGatewaysOf(state: State, authority: Authority): string[] {
  const closed = [...state.revoked.values()].filter(({ kind }) => kind === "gateway");
  return closed.map((each) => once(each, () => authority.closedGatewayJwt(each)));
}
