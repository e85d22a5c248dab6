import { verbs } from "../../proto/api.ts";
import { messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { VERSION } from "../../proto/version.ts";
import { forUsers } from "../handler.ts";

export const health = forUsers(verbs.health, {
  decide: ({ peers, stream, rewoundFor, revocations }, { admin }) => ({
    async act() {
      const log = await stream.copies().catch((error: unknown) => ({ logError: messageOf(error) }));
      return new wire.Health({
        ...log,
        rewoundFor,
        leader: peers.own,
        standbys: peers.standbys(),
        account: revocations.describe(admin),
        version: VERSION,
        time: Date.now(),
      });
    },
  }),
});
