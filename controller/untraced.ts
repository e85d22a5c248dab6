// A snapshot by an earlier version of ctl does not say which signing key a revoked credential had. Such a revocation
// stays in force while any cohort of its time has a member, unless there is other evidence that its own has none.
import { NodeSet, NodeSetError } from "../nodeset/index.ts";
import type { AccountNews } from "../proto/authority.ts";
import { wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";
import { PERMANENT } from "./cohorts.ts";
import type { State } from "./state.ts";

/** The JWT's author knew the revocations up to `through`, and their issuers, and listed all that were in force. */
function spentByJwt({ revoked }: State, news: AccountNews | undefined): string[] {
  if (!news || !revoked.has(news.through)) return [];
  const keys = [...revoked.keys()];
  const listed = new Set(news.revoked);
  return keys.slice(0, keys.indexOf(news.through) + 1).filter((key) => !listed.has(key));
}

function tokensIn(nodes: string): string[] {
  try {
    return [...NodeSet.parse(nodes)].map(tokenOf);
  } catch (error) {
    // A record that was cut short is no evidence.
    if (error instanceof NodeSetError) return [];
    throw error;
  }
}

/** The audit log has every enrolment of these keys' names, and no node that was added with them is left. */
function spentByAudit(state: State): string[] {
  const unexplained = new Map<string, number>();
  const count = (token: string, amount: number): unknown =>
    unexplained.set(token, (unexplained.get(token) ?? 0) + amount);
  const ofNodes = [...state.revoked.values()].filter(({ kind }) => kind === "node");
  for (const { name } of ofNodes) count(tokenOf(name), 1);
  for (const token of state.nodes.keys()) count(token, 1);
  for (const { record } of state.audit.entries.values()) {
    // With `what`, it only gave a name that was enrolled another credential.
    if (!["node.add", "join"].includes(record.action) || record.outcome !== "ok" || record.what) continue;
    const tokens = tokensIn(record.nodes);
    const hasMember = record.action === "node.add" && tokens.some((token) => state.nodes.get(token)?.batch);
    for (const token of tokens) count(token, hasMember ? Number.POSITIVE_INFINITY : -1);
  }
  return ofNodes.filter(({ name }) => unexplained.get(tokenOf(name)) === 0).map(({ key }) => key);
}

/** The events that settle all untraced revocations. Cohorts of `generation` and later cannot hold any of them. */
export function tracing(
  state: State,
  news: AccountNews | undefined,
  generation: number,
  isFull: boolean,
): wire.LogEvent[] {
  const all = [...state.revoked.values()];
  const untraced = all.filter(({ issuer, generation }) => !issuer && !generation);
  if (untraced.length === 0) return [];
  const byJwt = new Set(spentByJwt(state, news));
  // The audit log does not tell the cohorts of this version, which many requests share.
  const byAudit = new Set(isFull && state.cohorts.generation === 0 ? spentByAudit(state) : []);
  const presumed = all.filter(({ issuer, kind, key }) => issuer === PERMANENT && kind !== "gateway" && byJwt.has(key));
  return [...untraced, ...presumed].map((each) => {
    // No cohort has a credential's key for its issuer.
    const finding = byJwt.has(each.key) || byAudit.has(each.key) ? { issuer: each.key } : { generation };
    return new wire.LogEvent({ revoked: new wire.Revocation({ ...each, ...finding }) });
  });
}
