import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { revocationOf } from "../enrolment.ts";
import { forAdmins } from "../handler.ts";

export const userRevoke = forAdmins(verbs.userRevoke, {
  describe: ({ name }) => ({ what: name }),
  decide({ state, revocations, jobs }, admin, { name }) {
    const user = state.user(checkName("user", name));
    if (!user) throw new UsageError(`there is no user ${name}: see \`ctl user ls\``);
    if (![...state.users.values()].some((other) => other.admin && other !== user)) {
      throw new UsageError(`${user.name} is the last admin: add another one first`);
    }
    return {
      audit: {},
      changes: [revocationOf("user", user)],
      async act() {
        jobs.advance();
        // Those who revoke themselves would be cut off before the answer. The next tick tells the broker instead.
        if (user !== admin) await revocations.enforce();
        return new wire.Empty();
      },
    };
  },
});
