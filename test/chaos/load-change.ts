import { join } from "node:path";
import { addNodes, changeGroup, listGroups } from "../../client/admin.ts";
import type { Client } from "../../client/client.ts";
import { listNodes } from "../../client/node-list.ts";
import { verbs } from "../../proto/api.ts";
import { WORK } from "./sandbox.ts";
import type { Task } from "./task.ts";

/** Adds a group, or a node that never connects, and sometimes removes it again. */
export async function change({ id, client, ledger, dice, nodes }: Task): Promise<boolean> {
  const isGroup = dice.pick([true, true, false]);
  const add = (): Promise<unknown> =>
    isGroup ? changeGroup(client, "set", id, nodes.join()) : addNodes(client, [id], join(WORK, "spares"));
  const remove = (): Promise<unknown> =>
    isGroup ? changeGroup(client, "delete", id) : client.ask(verbs.nodeRevoke, { nodes: [id] });
  ledger.note({ type: "asked", id, work: "change", nodes: [], retry: 0 });
  for (const exists of dice.pick([[true], [true], [true, false]])) {
    ledger.note({ type: "changing", id, exists });
    await (exists ? add() : remove());
    ledger.note({ type: "changed", id, exists });
  }
  return true;
}

export async function storedNames(client: Client): Promise<string[]> {
  const nodes = await listNodes(client);
  return [...nodes.map(({ node }) => node), ...(await listGroups(client)).map(({ name }) => name)];
}
