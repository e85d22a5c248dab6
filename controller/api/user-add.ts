import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { isNewIdentity, mintTokens } from "../enrolment.ts";
import { forAdmins } from "../handler.ts";
import { BYTES } from "../room.ts";

function grantText({ allow, accounts, admin }: wire.User): string {
  return JSON.stringify([allow, accounts, admin]);
}

export const userAdd = forAdmins(verbs.userAdd, {
  describe: ({ name, allow, accounts, admin }) => ({
    what: admin ? `${name} (admin)` : name,
    nodes: allow,
    account: accounts.join(","),
  }),
  decide(leader, _admin, { name, key, allow, accounts, admin }) {
    const userAdded = new wire.User({ name, key, allow: allow.trim(), accounts, admin });
    const isNew = isNewIdentity(leader.state, "user", userAdded);
    if (userAdded.allow === "") throw new UsageError(`${name} needs nodes: give a node set, or * for all`);
    if (userAdded.allow !== "*") leader.nodeSets.parse(userAdded.allow);
    if (accounts.length === 0) throw new UsageError(`${name} needs an account to run as, or * for any`);
    for (const account of accounts) if (account !== "*") checkName("account", account);
    const existing = leader.state.user(name);
    if (existing && grantText(existing) !== grantText(userAdded)) {
      throw new UsageError(`the user ${name} exists with another grant: first \`ctl user revoke ${name}\``);
    }
    if (isNew) leader.revocations.room.checkEnrolment(BYTES.issuer);
    return {
      audit: {},
      changes: isNew
        ? [new wire.LogEvent({ userAdded: new wire.User({ ...userAdded, ...leader.revocations.keys.fresh() }) })]
        : [],
      act: () => mintTokens(leader, "user", [userAdded]),
    };
  },
});
