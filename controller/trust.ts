// The accounts' JWTs that follow from a state.
import { NodeSet } from "../nodeset/index.ts";
import type { Authority } from "../proto/authority.ts";
import type { wire } from "../proto/messages.ts";
import type { State } from "./state.ts";

// Signing one takes milliseconds, and it changes only with its record.
const signed = new WeakMap<wire.Gateway | wire.Revocation, string>();

function once(record: wire.Gateway | wire.Revocation, sign: () => string): string {
  const jwt = signed.get(record) ?? sign();
  signed.set(record, jwt);
  return jwt;
}

/** `jwt` is the cluster's account for brokers, and `news` for gateways, which know no other gateway's account. */
export function accountJwtsOf(
  state: State,
  authority: Authority,
  spareIssuers: string[] = [],
): { jwt: string; news: string; gateways: string[] } {
  const issuers = [...state.issuers(), ...spareIssuers];
  const gateways = [...state.gateways.values()];
  const news = authority.accountJwt(state.revoked.keys(), issuers);
  return {
    news,
    jwt: gateways.length > 0 ? authority.accountJwt(state.revoked.keys(), issuers, gateways) : news,
    gateways: gateways.map((each) =>
      once(each, () => authority.gatewayJwt(each, [...NodeSet.parse(each.nodes)], each.changed)),
    ),
  };
}

export function closedGatewaysOf(state: State, authority: Authority): string[] {
  const closed = [...state.revoked.values()].filter(({ kind }) => kind === "gateway");
  return closed.map((each) => once(each, () => authority.closedGatewayJwt(each)));
}
