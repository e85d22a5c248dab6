import { NodeSetError, needsGroups } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName, tokenOf } from "../../proto/names.ts";
import { forAdmins } from "../handler.ts";
import type { Leader } from "../leader.ts";

const { SET, ADD, REMOVE, DELETE } = wire.GroupChange.Action;
const ACTIONS = new Map([
  [SET, "group.set"],
  [ADD, "group.add"],
  [REMOVE, "group.remove"],
  [DELETE, "group.rm"],
]);

function existing({ state }: Leader, name: string): wire.Group {
  const group = state.group(name);
  if (!group) throw new UsageError(`there is no group ${name}: see \`ctl group ls\``);
  return group;
}

/** Throws unless every other group, grant and queue still evaluates when the group is `nodes`, or is gone. */
function checkDependants({ state, nodeSets }: Leader, name: string, nodes: string | undefined): void {
  const isChanged = (group: string): boolean => tokenOf(group) === tokenOf(name);
  const others = [...state.groups.values()].filter((group) => !isChanged(group.name));
  const dependants = [
    ...others.map((group) => ({ label: `the group ${group.name}`, text: group.nodes })),
    ...[...state.users.values()].map((user) => ({ label: `the grant of ${user.name}`, text: user.allow })),
    ...[...state.jobs.queues.values()].flatMap((queue) =>
      queue.settings.map(({ hosts, key, value }) => ({
        label: `the queue ${queue.name}`,
        text: key === "nodes" ? value : hosts,
      })),
    ),
  ];
  for (const { label, text } of dependants.filter((each) => each.text.includes("@"))) {
    try {
      nodeSets.parse(text, (group) => (isChanged(group) ? nodes : state.group(group)?.nodes));
    } catch (error) {
      if (!(error instanceof NodeSetError)) throw error;
      const trouble = nodes === undefined ? `uses @${name}: change that first` : `would break: ${error.message}`;
      throw new UsageError(`${label} ${trouble}`);
    }
  }
}

function textAfter(leader: Leader, { action, name, nodes }: wire.GroupChange): string {
  const { state, nodeSets } = leader;
  const given = nodeSets.parse(nodes);
  const before = action === SET ? "" : action === ADD ? (state.group(name)?.nodes ?? "") : existing(leader, name).nodes;
  // References and patterns stay as text, so that the group follows what they name. Operators apply left to right.
  if (action !== REMOVE && before === "") return needsGroups(nodes) ? nodes.trim() : given.toString();
  const old = nodeSets.parse(before);
  if (!needsGroups(before)) return (action === ADD ? old.union(given) : old.difference(given)).toString();
  if (action === ADD) return [before, given.difference(old).toString()].filter(Boolean).join(",");
  const removed = given.intersection(old).toString();
  return removed === "" ? before : `${before}!${removed.replace(/,(?![^[]*\])/g, "!")}`;
}

function setGroup(leader: Leader, ask: wire.GroupChange): wire.LogEvent {
  const { state, nodeSets } = leader;
  const name = state.group(ask.name)?.name ?? ask.name;
  const nodes = textAfter(leader, ask);
  const members = nodeSets.parse(nodes, (group) => {
    if (tokenOf(group) === tokenOf(name)) throw new UsageError(`the group ${name} would contain itself`);
    return state.group(group)?.nodes;
  });
  for (const node of members) checkName("node", node);
  checkDependants(leader, name, nodes);
  return new wire.LogEvent({ groupSet: new wire.Group({ name, nodes }) });
}

function deleteGroup(leader: Leader, ask: wire.GroupChange): wire.LogEvent {
  const { name } = existing(leader, ask.name);
  checkDependants(leader, name, undefined);
  return new wire.LogEvent({ groupDeleted: name });
}

export const groupChange = forAdmins(verbs.groupChange, {
  describe: ({ action, name, nodes }) => ({ action: ACTIONS.get(action) ?? "group.change", what: name, nodes }),
  decide(leader, _admin, ask) {
    if (!ACTIONS.has(ask.action)) throw new UsageError("the controller does not know that change to a group");
    checkName("group", ask.name);
    const change = ask.action === DELETE ? deleteGroup(leader, ask) : setGroup(leader, ask);
    return {
      audit: {},
      changes: [change],
      act() {
        // Targets and grants may have changed their meaning.
        leader.jobs.advance();
        return new wire.Empty();
      },
    };
  },
});
