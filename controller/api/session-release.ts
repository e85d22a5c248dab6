import { NodeSet } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";
import { findSession } from "../sessions.ts";

const parse = (text: string): NodeSet => NodeSet.parse(text, { ignoreCase: true });

export const sessionRelease = forUsers(verbs.sessionRelease, {
  describe: ({ owner, name, forget }) => ({ what: `${forget ? "forget" : "free"} ${owner}/${name}` }),
  decide({ state, nodeSets }, user, ask) {
    const act = (): wire.Empty => new wire.Empty();
    const session = findSession(state, user, ask);
    if (!session) return { act };
    const released = nodeSets.parse(ask.nodes);
    const without = (nodes: string): string => parse(nodes).difference(released).toString();
    const nodes = ask.forget ? without(session.nodes) : session.nodes;
    const sessionSet = new wire.Session({ ...session, nodes, held: without(session.held) });
    return { audit: { nodes: ask.nodes }, changes: [new wire.LogEvent({ sessionSet })], act };
  },
});
