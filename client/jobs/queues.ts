import { decodeText } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import type { Client } from "../client.ts";

export interface Queue {
  name: string;
  /** Held jobs count as pending; suspended ones, and commands of `exec`, as running. */
  pending: number;
  running: number;
  settings: Record<string, string>;
  /** Settings that hold on some nodes only, in the order in which they apply. */
  hosts: { nodes: string; key: string; value: string }[];
}

const { SET, IMPORT, DELETE } = wire.QueueChange.Action;

export async function listQueues(client: Client): Promise<Queue[]> {
  return (await client.ask(verbs.queueList, {})).queues.map((fields) => {
    const { name, pending, running, settings } = new wire.Queue(fields);
    const all = settings.map((setting) => new wire.QueueSetting(setting));
    return {
      name,
      pending,
      running,
      settings: Object.fromEntries(all.filter(({ hosts }) => !hosts).map(({ key, value }) => [key, value])),
      hosts: all.filter(({ hosts }) => hosts).map(({ hosts, key, value }) => ({ nodes: hosts, key, value })),
    };
  });
}

/**
 * Creates the queue if it is not there. An empty value removes a setting. With `hosts`, they hold on those nodes.
 * Returns a sentence for each that has no effect.
 */
export async function setQueue(
  client: Client,
  name: string,
  values: Readonly<Record<string, string>>,
  hosts?: string,
): Promise<string[]> {
  if (hosts?.trim() === "") throw new UsageError("the node set of the hosts is empty");
  // Reading a set tells of each exclusion that leaves nothing out.
  for (const nodes of [hosts, values.nodes]) if (nodes?.includes("!")) await client.resolve(nodes);
  const settings = Object.entries(values).map(([key, value]) => new wire.QueueSetting({ hosts, key, value }));
  return (await client.ask(verbs.queueChange, new wire.QueueChange({ action: SET, name, settings }))).notices;
}

/** Lays a GNU Queue profile over the queue's settings: all of it, or nothing. `file` names it in errors. */
export async function importQueue(client: Client, name: string, profile: Uint8Array, file: string): Promise<string[]> {
  const text = decodeText(profile);
  // A failed export would otherwise make a queue without limits.
  if (text.trim() === "") throw new UsageError(`the profile ${file} is empty`);
  return (await client.ask(verbs.queueChange, new wire.QueueChange({ action: IMPORT, name, file, text }))).notices;
}

export async function removeQueue(client: Client, name: string): Promise<void> {
  await client.ask(verbs.queueChange, new wire.QueueChange({ action: DELETE, name }));
}
