import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import { foldValid, revocationOf } from "../enrolment.ts";
import { forAdmins } from "../handler.ts";

export const nodeRevoke = forAdmins(verbs.nodeRevoke, {
  describe: ({ nodes }) => ({ nodes: foldValid(nodes) }),
  decide({ state, presence, revocations }, _admin, ask) {
    if (ask.nodes.length === 0) throw new UsageError("no nodes to revoke");
    const unknown = ask.nodes.filter((name) => !state.node(checkName("node", name)));
    if (unknown.length > 0) throw new UsageError(`not enrolled: ${foldValid(unknown)}; nothing was revoked`);
    const nodes = [...new Set(ask.nodes.flatMap((name) => state.node(name) ?? []))];
    revocations.room.checkRevocation(nodes);
    return {
      audit: {},
      changes: nodes.map((node) => revocationOf("node", node)),
      async act() {
        for (const { name } of nodes) presence.forget(name);
        await revocations.enforce();
        return new wire.Empty();
      },
    };
  },
});
