import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";

export const directory = forUsers(verbs.directory, {
  decide: ({ state, nodeSets }) => ({
    act: () => new wire.Directory({ groups: [...state.groups.values()], nodes: nodeSets.enrolled() }),
  }),
});
