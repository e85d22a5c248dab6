import { NodeSet } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { isUserKey } from "../../proto/credential.ts";
import { DeniedError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { foldValid } from "../enrolment.ts";
import { forTokens } from "../handler.ts";
import type { Leader } from "../leader.ts";

async function admit({ revocations, authority }: Leader, { name, key }: wire.Identity): Promise<wire.JoinReply> {
  // The broker knows senders by name, so the name's earlier key must be out before this one gets in.
  await revocations.enforce();
  return new wire.JoinReply({ jwt: authority.mintAlone("node", name, key) });
}

export const join = forTokens(verbs.join, {
  describe: ({ name }) => ({ nodes: foldValid([name]) }),
  decide(leader, token, { name, key }) {
    const { state, joins, presence, authority } = leader;
    joins.pace(token.id);
    if (Date.now() >= token.expires)
      throw new DeniedError(`the token ${token.id} has expired: ask an admin for a new one`);
    if (!NodeSet.parse(token.nodes, { ignoreCase: true }).has(checkName("node", name))) {
      throw new DeniedError(`the token is for ${token.nodes}, and not for ${name}: choose the name with --name`);
    }
    if (!isUserKey(key)) throw new UsageError(`the key of ${name} is not a public user nkey`);
    const holder = state.node(name);
    if (holder?.key === key && holder.issuer) return { act: () => admit(leader, holder) };
    if (
      state.holders.has(key) ||
      state.revoked.has(key) ||
      [...state.tokens.values()].some((each) => each.key === key)
    ) {
      throw new UsageError(`the key of ${name} has been used before: start again, to make a new one`);
    }
    if (holder && !joins.isAbandoned(name)) {
      const wait = `${holder.name} is up, or has not been away for long enough to give its name to another key`;
      return { refused: wait, act: () => new wire.JoinReply({ wait, heardAt: presence.lastSighting(name)?.at }) };
    }
    const nodeAdded = new wire.Identity({ name: holder?.name ?? name, key, issuer: authority.issuerOf(key) });
    // A key with an issuer of its own goes out with that issuer.
    const revoked =
      holder && !holder.issuer && new wire.Revocation({ kind: "node", name: holder.name, key: holder.key });
    joins.joined(name);
    return {
      audit: { what: holder ? "in place of an earlier key" : "" },
      // In this order the node stays enrolled throughout, and keeps its marks.
      changes: [new wire.LogEvent({ nodeAdded }), ...(revoked ? [new wire.LogEvent({ revoked })] : [])],
      act() {
        presence.forget(name);
        return admit(leader, nodeAdded);
      },
    };
  },
});
