import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";

export const userList = forUsers(verbs.userList, {
  decide: ({ state }, user) => ({
    act: () => new wire.UserList({ users: user.admin ? [...state.users.values()] : [user] }),
  }),
});
