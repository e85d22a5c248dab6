// The rules that adding nodes and adding users share.
import { setImmediate as yieldTurn } from "node:timers/promises";
import { fold } from "../nodeset/index.ts";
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
  if (!isUserKey(key)) throw new UsageError(`the key of ${name} is not a public user nkey`);
  const existing = kind === "node" ? state.node(name) : state.user(name);
  if (existing?.key === key) return false;
  if (existing) {
    throw new UsageError(`the ${kind} ${existing.name} exists: to replace it, first \`ctl ${kind} revoke ${name}\``);
  }
  if (state.holders.has(key) || state.revoked.has(key)) {
    throw new UsageError(`the key of ${name} has been used before: make a new one`);
  }
  return true;
}

export async function mintTokens(leader: Leader, kind: Kind, identities: Identity[]): Promise<wire.Tokens> {
  // The broker knows senders by name, so a name's earlier key must be out before its next one gets in.
  await leader.revocations.enforce();
  const jwts: string[] = [];
  for (const { name, key } of identities) {
    jwts.push(await leader.authority.mint(kind, name, key));
    // Signing thousands takes seconds, in which reports and pings must still be answered.
    await yieldTurn();
  }
  return new wire.Tokens({ jwts });
}

export function revocationOf(kind: Kind, { name, key }: Identity): wire.LogEvent {
  return new wire.LogEvent({ revoked: new wire.Revocation({ kind, name, key }) });
}
