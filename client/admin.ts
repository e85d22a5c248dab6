// Nodes, groups, users and the audit log.
import { access, constants, mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { fold, NodeSet } from "../nodeset/index.ts";
import { verbs } from "../proto/api.ts";
import { newKeyPair } from "../proto/credential.ts";
import { CtlError, codeOf, messageOf, NoAnswerError, UsageError } from "../proto/errors.ts";
import { type Cluster, syncHome, writeHome } from "../proto/home.ts";
import { wire } from "../proto/messages.ts";
import { checkName, tokenOf } from "../proto/names.ts";
import type { Client } from "./client.ts";
import { chooseWay, listWays } from "./gateways.ts";
import { groupsOf } from "./targets.ts";

// A token is a kilobyte or two, and the answer must fit in one message of the broker.
const NODES_PER_REQUEST = 200;
const ROWS_PER_REQUEST = 1000;

async function checkFree(folder: string): Promise<void> {
  const entries = await readdir(folder).catch((error: unknown) => {
    if (codeOf(error) === "ENOENT") return [];
    throw new UsageError(`cannot keep a credential in ${folder}: ${messageOf(error)}`);
  });
  if (entries.length > 0) throw new UsageError(`${folder} is not empty: a credential needs a new or empty folder`);
}

async function makeWritable(folder: string): Promise<void> {
  try {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await access(folder, constants.W_OK | constants.X_OK);
  } catch (error) {
    throw new UsageError(`cannot write to ${folder}: ${messageOf(error)}`);
  }
}

async function enrolledNodes(client: Client): Promise<NodeSet> {
  return NodeSet.parse((await client.ask(verbs.directory, {})).nodes, { ignoreCase: true });
}

async function checkNew(client: Client, names: string[]): Promise<void> {
  const known = (await enrolledNodes(client)).intersection(NodeSet.of(names));
  if (known.size === 0) return;
  throw new UsageError(
    `already enrolled: ${known}; nothing was added. Leave them out, or first \`ctl node revoke\` them`,
  );
}

async function enrol(client: Client, names: string[], outFolder: string): Promise<void> {
  const wayOf = chooseWay(client.profile, await listWays(client));
  const identities = await Promise.all(names.map(async (name) => ({ name, ...(await newKeyPair()) })));
  const { jwts } = await client.ask(verbs.nodeAdd, { identities: identities.map(({ name, key }) => ({ name, key })) });
  for (const [index, { name, seed }] of identities.entries()) {
    const remedy = (): string => `ctl node revoke '${fold(names.slice(index))}'`;
    saveHome(wayOf(name), join(outFolder, name), jwts[index], seed, remedy);
  }
  for (const name of names) syncHome(join(outFolder, name));
}

function saveHome(cluster: Cluster, folder: string, jwt: string | undefined, seed: string, remedy: () => string): void {
  try {
    if (!jwt) throw new CtlError("the controller sent no token");
    writeHome(folder, cluster, jwt, seed);
  } catch (error) {
    throw new CtlError(
      `enrolled, but cannot save ${folder} (${messageOf(error)}): run \`${remedy()}\`, then add again`,
    );
  }
}

/** Enrols nodes, and writes each one's `CTL_HOME` to `outFolder/NODE`. The secret keys are made here and stay here. */
export async function addNodes(client: Client, names: string[], outFolder: string): Promise<void> {
  const spellings = new Map<string, string>();
  for (const name of names) {
    const twin = spellings.get(tokenOf(checkName("node", name)));
    if (twin) throw new UsageError(`${twin} and ${name} are the same node: letter case does not tell nodes apart`);
    spellings.set(tokenOf(name), name);
  }
  // The controller checks each request, but by a later one the earlier nodes would be in.
  if (names.length > NODES_PER_REQUEST) await checkNew(client, names);
  await makeWritable(outFolder);
  const present = new Set(await readdir(outFolder));
  for (const name of names.filter((name) => present.has(name))) {
    await checkFree(join(outFolder, name));
    await makeWritable(join(outFolder, name));
  }
  for (let done = 0; done < names.length; done += NODES_PER_REQUEST) {
    const chunk = names.slice(done, done + NODES_PER_REQUEST);
    try {
      await enrol(client, chunk, outFolder);
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      if (error instanceof NoAnswerError) error.message += `; if \`ctl node ls\` shows ${fold(chunk)}, revoke them`;
      if (done > 0) error.message += `; ${fold(names.slice(0, done))} were added before that, and are ready`;
      throw error;
    }
  }
}

export interface Grant {
  /** A node set, evaluated at each use. `*` is every node. */
  allow: string;
  /** Unix accounts; the first is the default. `*` is any. */
  accounts: string[];
  admin: boolean;
}

/** Enrols a user, and writes their `CTL_HOME` to `outFolder`. */
export async function addUser(client: Client, name: string, grant: Grant, outFolder: string): Promise<void> {
  checkName("user", name);
  for (const account of grant.accounts) if (account !== "*") checkName("account", account);
  await checkFree(outFolder);
  await makeWritable(outFolder);
  const { key, seed } = await newKeyPair();
  const { jwts } = await client.ask(verbs.userAdd, { name, key, ...grant });
  saveHome(client.profile, outFolder, jwts[0], seed, () => `ctl user revoke ${name}`);
  syncHome(outFolder);
}

/** `nodes` is a node set as text; `delete` needs none. */
export async function changeGroup(
  client: Client,
  action: "set" | "add" | "remove" | "delete",
  name: string,
  nodes = "",
): Promise<void> {
  const { SET, ADD, REMOVE, DELETE } = wire.GroupChange.Action;
  const actions = { set: SET, add: ADD, remove: REMOVE, delete: DELETE };
  checkName("group", name);
  // Reading this tells of a node that is not there to be removed. Any error is the controller's to give.
  if (action === "remove")
    await Promise.allSettled([client.resolve({ targets: `@controller:${name}`, exclude: [nodes] })]);
  await client.ask(verbs.groupChange, { action: actions[action], name, nodes });
  // This refreshes the groups that are kept for an outage. If it fails, the change has still been made.
  await Promise.allSettled([client.cluster.directory()]);
}

/** The names in a node set, which must not be empty: to the controller, no names means all. */
export async function namesIn(client: Client, nodes: string): Promise<string[]> {
  const names = [...(await client.resolve(nodes))];
  if (names.length === 0) throw new UsageError(`the node set ${JSON.stringify(nodes)} is empty`);
  return names;
}

export interface Group {
  name: string;
  /** Its members now. */
  nodes: NodeSet;
  /** As stored: it may name other groups, and have wildcards. */
  definition: string;
}

export async function listGroups(client: Client): Promise<Group[]> {
  const directory = await client.ask(verbs.directory, {});
  const options = { groups: groupsOf(directory), ignoreCase: true };
  return directory.groups.map(({ name, nodes }) => ({
    name: name ?? "",
    nodes: NodeSet.parse(nodes ?? "", options),
    definition: nodes ?? "",
  }));
}

/** The newest `limit` records that match, oldest first, and whether there are older ones. */
export async function readAudit(
  client: Client,
  query: Omit<wire.AuditQuery.$Properties, "before" | "limit">,
  limit: number,
): Promise<{ records: wire.AuditRecord.$Properties[]; more: boolean }> {
  const records: wire.AuditRecord.$Properties[] = [];
  let more = true;
  while (more && records.length < limit) {
    const range = { before: records.at(-1)?.id ?? 0, limit: Math.min(limit - records.length, ROWS_PER_REQUEST) };
    const page = await client.ask(verbs.audit, { ...query, ...range });
    records.push(...page.records);
    more = page.more && page.records.length > 0;
  }
  return { records: records.reverse(), more };
}
