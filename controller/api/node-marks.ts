// What admins say of nodes for the planner's sake.
import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName, tokenOf } from "../../proto/names.ts";
import { foldValid } from "../enrolment.ts";
import { type Decision, forAdmins } from "../handler.ts";
import { eventOf } from "../jobs/table.ts";
import type { Leader } from "../leader.ts";

function mark(
  { state, jobs }: Leader,
  names: string[],
  fieldsOf: (name: string) => wire.NodeMarks.$Properties,
): Decision<wire.Empty> {
  if (names.length === 0) throw new UsageError("no nodes are named");
  const unknown = names.filter((name) => !state.node(checkName("node", name)));
  if (unknown.length > 0) throw new UsageError(`not enrolled: ${foldValid(unknown)}; nothing was changed`);
  const changes = names.map((name) => {
    const node = tokenOf(name);
    return eventOf({ marks: new wire.NodeMarks({ ...state.jobs.marks.get(node), node, ...fieldsOf(name) }) });
  });
  return {
    audit: {},
    changes,
    act() {
      jobs.advance();
      return new wire.Empty();
    },
  };
}

export const nodeDrain = forAdmins(verbs.nodeDrain, {
  describe: ({ nodes, drained }) => ({ action: drained ? "node.drain" : "node.resume", nodes: foldValid(nodes) }),
  decide: (leader, _admin, { nodes, drained }) => mark(leader, nodes, () => ({ drained })),
});

export const nodeScore = forAdmins(verbs.nodeScore, {
  describe: ({ scores }) => ({ nodes: foldValid(Object.keys(scores)) }),
  decide: (leader, _admin, { scores }) =>
    mark(leader, Object.keys(scores), (name) => {
      const score = scores[name] ?? 0;
      if (!Number.isFinite(score) || score <= 0) throw new UsageError(`the score of ${name} is not a number above 0`);
      return { score };
    }),
});
