import { NodeSet } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { DeniedError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { checkUnused, foldValid } from "../enrolment.ts";
import { forTokens } from "../handler.ts";
import type { Leader } from "../leader.ts";

async function admit({ revocations, authority }: Leader, { name, key }: wire.Identity): Promise<wire.JoinReply> {
  // The broker knows senders by name, so the name's earlier key must be out before this one gets in.
  await revocations.enforce();
  return new wire.JoinReply({ jwt: authority.issuerOf(key).mint("node", name, key) });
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
    const holder = state.node(name);
    const hasJoined = holder?.issuer && !holder.batch;
    if (holder?.key === key && hasJoined) return { act: () => admit(leader, holder) };
    checkUnused(state, name, key);
    if (holder && !joins.isAbandoned(name)) {
      const wait = `${holder.name} is up, or has not been away for long enough to give its name to another key`;
      return { refused: wait, act: () => new wire.JoinReply({ wait, heardAt: presence.lastSighting(name)?.at }) };
    }
    const nodeAdded = new wire.Identity({ name: holder?.name ?? name, key, issuer: authority.issuerOf(key).key });
    // A key with an issuer of its own goes out with that issuer.
    const revoked = holder && !hasJoined && new wire.Revocation({ kind: "node", name: holder.name, key: holder.key });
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
