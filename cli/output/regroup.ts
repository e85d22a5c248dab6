import type { Client } from "../../client/client.ts";
import type { GroupOptions } from "../../client/groups.ts";
import { fold, NodeSet, regroup } from "../../nodeset/index.ts";
import { messageOf } from "../../proto/errors.ts";
import { notice } from "./terminal-turns.ts";

/** A `nameOf` that names nodes by their groups. If those cannot be read it says so and folds, and no output is lost. */
export function byGroups(
  client: Client,
  { source, groupsConf, groupBase }: GroupOptions & { groupBase?: boolean },
): (nodes: readonly string[]) => Promise<string> {
  let loading: ReturnType<Client["groups"]> | undefined;
  let failed = false;
  return async (nodes) => {
    if (failed) return fold(nodes);
    try {
      loading ??= client.groups({ source, groupsConf });
      return regroup(NodeSet.of(nodes, { ignoreCase: true }), await loading, { source, groupBase, ignoreCase: true });
    } catch (error) {
      failed = true;
      notice(`cannot name the nodes by their groups: ${messageOf(error)}`);
      return fold(nodes);
    }
  };
}
