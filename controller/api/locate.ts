import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { now } from "../clock.ts";
import { forUsers } from "../handler.ts";

export const locate = forUsers(verbs.locate, {
  decide: ({ state, nodeSets, presence }, user, { nodes }) => ({
    async act() {
      const isGranted = nodeSets.grantOf(user);
      await presence.heardFrom(nodes.filter(isGranted));
      const locations = nodes.map((asked) => {
        const node = state.node(asked)?.name;
        if (!node) return new wire.Location({ node: asked });
        if (!isGranted(node)) return new wire.Location({ node, enrolled: true, denied: true });
        return new wire.Location({ node, enrolled: true, instance: presence.instanceOf(node) });
      });
      return new wire.Locations({ locations, now: now() });
    },
  }),
});
