// The rules that adding nodes, users, tokens and gateways share.
import { setImmediate as yieldTurn } from "node:timers/promises";
import { fold, type NodeSet } from "../nodeset/index.ts";
import { isUserKey } from "../proto/credential.ts";
import { UsageError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { checkName, isName } from "../proto/names.ts";
import type { Leader } from "./leader.ts";
import type { State } from "./state.ts";

type Kind = "node" | "user";

interface Identity {
  name: string;
  key: string;
}

/** The valid node names among `names`, folded for the audit log. */
export function foldValid(names: string[]): string {
  return fold(names.filter((name) => isName("node", name)));
}

/** False if it is there already with this key. Throws if the name or the key cannot be used. */
export function isNewIdentity(state: State, kind: Kind, { name, key }: Identity): boolean {
  checkName(kind, name);
  const existing = kind === "node" ? state.node(name) : state.user(name);
  if (existing?.key === key) return false;
  if (existing) {
    throw new UsageError(`the ${kind} ${existing.name} exists: to replace it, first \`ctl ${kind} revoke ${name}\``);
  }
  checkUnused(state, name, key);
  return true;
}

export function checkUnused(state: State, name: string, key: string): void {
  if (!isUserKey(key)) throw new UsageError(`the key of ${name} is not a public user nkey`);
  if (state.holders.has(key) || state.revoked.has(key) || state.tokenIds.has(key)) {
    throw new UsageError(`the key of ${name} has been used before: make a new one`);
  }
}

/** The nodes that `text` means now. `what` and `limit` are those of their holder. */
export function fixedNodes({ nodeSets }: Leader, text: string, what: string, limit: number): NodeSet {
  const nodes = nodeSets.parse(text);
  if (nodes.size === 0) throw new UsageError("the node set is empty: name the nodes, as in worker[1-500]");
  if (nodes.size > limit) throw new UsageError(`${what} has at most ${limit} nodes; this has ${nodes.size}`);
  for (const node of nodes) checkName("node", node);
  return nodes;
}

/** For identities that are stored. */
export async function mintTokens(leader: Leader, kind: Kind, identities: Identity[]): Promise<wire.Tokens> {
  const { state, authority, revocations } = leader;
  // The broker knows senders by name, so a name's earlier key must be out before its next one gets in.
  await revocations.enforce();
  const jwts: string[] = [];
  for (const { name, key } of identities) {
    const stored = kind === "node" ? state.node(name) : state.user(name);
    if (stored?.key !== key) throw new UsageError(`${name} was revoked meanwhile`);
    if (revocations.isShutOut(stored))
      throw new UsageError(`${name} needs a new key: first \`ctl node revoke ${name}\``);
    const issuer = revocations.keys.signerOf(stored.batch || key);
    jwts.push(await (stored.issuer ? issuer : authority).mint(kind, name, key));
    // Signing thousands takes seconds, in which reports and pings must still be answered.
    await yieldTurn();
  }
  return new wire.Tokens({ jwts });
}

export function revocationOf(kind: Kind | "token" | "gateway", { name, key }: Identity): wire.LogEvent {
  return new wire.LogEvent({ revoked: new wire.Revocation({ kind, name, key }) });
}
