import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { now } from "../clock.ts";
import { forUsers } from "../handler.ts";
import { mayActOn } from "../sessions.ts";

export const sessionList = forUsers(verbs.sessionList, {
  decide({ state }, user, { name }) {
    const sessions = [...state.sessions.values()].filter(
      (session) => mayActOn(user, session) && (name === "" || name === session.name),
    );
    return { act: () => new wire.SessionList({ sessions, now: now() }) };
  },
});
