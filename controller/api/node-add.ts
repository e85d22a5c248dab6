import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { foldValid, isNewIdentity, mintTokens } from "../enrolment.ts";
import { forAdmins } from "../handler.ts";

/** An upper bound: a JWT repeats the name in each of its permissions. */
function tokenBytes({ name }: wire.Identity): number {
  return 1000 + 10 * name.length;
}

export const nodeAdd = forAdmins(verbs.nodeAdd, {
  describe: ({ identities }) => ({ nodes: foldValid(identities.map(({ name }) => name)) }),
  decide(leader, _admin, { identities }) {
    if (identities.length === 0) throw new UsageError("no nodes to add");
    if (identities.reduce((sum, identity) => sum + tokenBytes(identity), 0) > leader.maxBytes) {
      throw new UsageError(`the credentials of ${identities.length} nodes do not fit one answer: add fewer at a time`);
    }
    const added = identities.filter((identity) => isNewIdentity(leader.state, "node", identity));
    const names = new Set(identities.map(({ name }) => tokenOf(name)));
    const keys = new Set(identities.map(({ key }) => key));
    if (Math.min(names.size, keys.size) < identities.length) throw new UsageError("a name or a key is given twice");
    const { keys: signingKeys, room } = leader.revocations;
    room.checkEnrolment(signingKeys.growthBy(added.length));
    const seats = signingKeys.seats(added.length);
    return {
      audit: { what: added.length === 0 ? "credentials issued again" : "" },
      changes: added.map(
        ({ name, key }, index) => new wire.LogEvent({ nodeAdded: new wire.Identity({ name, key, ...seats[index] }) }),
      ),
      act: () => mintTokens(leader, "node", identities),
    };
  },
});
