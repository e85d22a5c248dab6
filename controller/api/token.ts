import { createHash } from "node:crypto";
import { verbs } from "../../proto/api.ts";
import { isUserKey } from "../../proto/credential.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { clip } from "../auditor.ts";
import { fixedNodes, revocationOf } from "../enrolment.ts";
import { forAdmins } from "../handler.ts";
import type { Leader } from "../leader.ts";
import { BYTES } from "../room.ts";

// Each token takes a signing key in the account's JWT, and keeps a cohort open.
const MAX_TOKENS = 1000;
const MAX_NODES = 50_000;
const MAX_DAYS = 3650;
const DAY_MS = 86_400_000;

const isLive = ({ expires }: wire.JoinToken): boolean => expires > Date.now();

function deletionOf({ joins, revocations }: Leader, id: string): wire.LogEvent {
  joins.forgetToken(id);
  revocations.keys.close(id);
  return new wire.LogEvent({ tokenDeleted: id });
}

export const tokenCreate = forAdmins(verbs.tokenCreate, {
  describe: ({ nodes }) => ({ nodes: clip(nodes, 1000) }),
  decide(leader, admin, { key, nodes, lifetimeMs }) {
    const { state, authority, revocations } = leader;
    if (!isUserKey(key) || state.holders.has(key) || state.revoked.has(key)) {
      throw new UsageError("a token needs a new public user nkey");
    }
    if (!(lifetimeMs >= 1000 && lifetimeMs <= MAX_DAYS * DAY_MS)) {
      throw new UsageError(`a token lasts from 1s to ${MAX_DAYS}d: change --expires`);
    }
    const issue = async (token: wire.JoinToken): Promise<wire.TokenIssued> => {
      await revocations.enforce();
      return new wire.TokenIssued({ token, jwt: authority.issuerOf(key).mint("token", token.id, key, token.expires) });
    };
    const id = createHash("sha256").update(key).digest("hex").slice(0, 12);
    const known = state.tokens.get(id);
    if (known) return { act: () => issue(known) };
    const expired = [...state.tokens.values()].filter((token) => !isLive(token));
    if (state.tokens.size - expired.length >= MAX_TOKENS) {
      throw new UsageError(`there are ${MAX_TOKENS} tokens, which is the limit: \`ctl token revoke\` some`);
    }
    revocations.room.checkEnrolment((1 - expired.length) * BYTES.issuer);
    const terms = {
      nodes: fixedNodes(leader, nodes, "a token", MAX_NODES).toString(),
      expires: Date.now() + lifetimeMs,
      creator: admin.name,
    };
    const tokenAdded = new wire.JoinToken({ id, key, issuer: authority.issuerOf(key).key, ...terms });
    return {
      audit: { what: `${id}, until ${new Date(terms.expires).toISOString()}`, nodes: terms.nodes },
      changes: [new wire.LogEvent({ tokenAdded }), ...expired.map((token) => deletionOf(leader, token.id))],
      act: () => issue(tokenAdded),
    };
  },
});

export const tokenList = forAdmins(verbs.tokenList, {
  decide: ({ state }) => ({ act: () => new wire.TokenList({ tokens: [...state.tokens.values()].filter(isLive) }) }),
});

export const tokenRevoke = forAdmins(verbs.tokenRevoke, {
  describe: ({ id }) => ({ what: clip(id, 64) }),
  decide(leader, _admin, { id }) {
    const token = leader.state.tokens.get(id.toLowerCase());
    if (!token) throw new UsageError(`there is no token ${JSON.stringify(clip(id, 64))}: see \`ctl token ls\``);
    return {
      audit: { nodes: token.nodes },
      // The deletion shuts it out. The revocation is what a restore can learn from a broker.
      changes: [deletionOf(leader, token.id), revocationOf("token", { name: token.id, key: token.key })],
      async act() {
        await leader.revocations.enforce();
        return new wire.Empty();
      },
    };
  },
});
