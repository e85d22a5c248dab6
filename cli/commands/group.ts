import { type Command, Option } from "commander";
import { changeGroup, type Group, listGroups } from "../../client/admin.ts";
import type { Client } from "../../client/client.ts";
import { type ImportedGroup, type ImportOptions, importGroups } from "../../client/groups-import.ts";
import { groupLabel, NodeSet, needsGroups } from "../../nodeset/index.ts";
import { FORMATS } from "../../nodeset/inventory/formats.ts";
import { withClient } from "../connected.ts";
import { type Column, printRows } from "../output/table.ts";

const COLUMNS: Column<Group>[] = [
  { title: "GROUP", cell: (row) => row.name },
  { title: "COUNT", cell: (row) => row.nodes.size, align: "right" },
  { title: "NODES", cell: (row) => row.nodes.toString() },
  { title: "FOLLOWS", cell: (row) => (needsGroups(row.definition) ? row.definition : null) },
];

const IMPORT_COLUMNS: Column<ImportedGroup>[] = [
  { title: "GROUP", cell: (row) => row.name },
  { title: "CHANGE", cell: (row) => row.change },
  { title: "COUNT", cell: (row) => row.nodes.size, align: "right" },
  { title: "NODES", cell: (row) => row.nodes.toString() },
];

const IMPORT_EXAMPLES = `
Examples:
  ctl group import /etc/clustershell/groups.d/cluster.yaml
  ctl group import /etc/clustershell/groups.conf --source genders --dry-run
  ctl group import "$CLUSTER" --format clusterit --prefix old-`;

const CHANGES = [
  { action: "set", description: "create a group, or replace its nodes", example: "oss 'oss[1-16]'" },
  { action: "add", description: "add nodes to a group", example: "oss 'oss[17-20]'" },
  { action: "remove", description: "take nodes out of a group", example: "oss oss7" },
] as const;

function groupsIn(client: Client, source: string | undefined): Promise<Group[]> {
  if (source === undefined && client.cluster.configured) return listGroups(client);
  return client.withGroups({ source }, (groups) =>
    groups.list().map((name) => ({
      name,
      nodes: NodeSet.parse(groupLabel(name, {}), { groups, ignoreCase: true }),
      definition: groups.nodesOf(name) ?? "",
    })),
  );
}

function importFile(path: string, options: ImportOptions & { json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const { format, groups } = await importGroups(client, path, options);
    const rows = groups.map((group) => ({ ...group, count: group.nodes.size }));
    await printRows(IMPORT_COLUMNS, rows, options.json);
    const counts = ["created", "replaced", "unchanged"].map(
      (kind) => `${groups.filter(({ change }) => change === kind).length} ${kind}`,
    );
    console.error(
      `read ${path} as ${format}: ${counts.join(", ")}${options.dryRun ? " (dry run: nothing stored)" : ""}`,
    );
  });
}

function list({ json, source }: { json?: boolean; source?: string }): Promise<void> {
  return withClient(async (client) => {
    const rows = (await groupsIn(client, source)).map((group) => ({ ...group, count: group.nodes.size }));
    rows.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    await printRows(COLUMNS, rows, json);
  });
}

/** People write a group as they do in a node set. */
function withoutAt(name: string): string {
  return name.replace(/^@/, "");
}

export function define(program: Command): void {
  const group = program
    .command("group")
    .description("list and change named sets of nodes")
    .addHelpText("after", "\nExamples:\n  ctl group set oss 'oss[1-16]'\n  ctl group ls\n  ctl run @oss -- uptime");
  group
    .command("ls")
    .description("show each group and its nodes")
    .option("-s, --source <source>", "show this inventory's groups, not the controller's")
    .option("--json", "print one JSON object per group")
    .addHelpText("after", "\nExamples:\n  ctl group ls\n  ctl group ls --json")
    .action(list);
  for (const { action, description, example } of CHANGES) {
    group
      .command(action)
      .description(description)
      .argument("<NAME>", "the group", withoutAt)
      .argument("<NODES>", "a node set")
      .addHelpText("after", `\nExamples:\n  ctl group ${action} ${example}`)
      .action((name: string, nodes: string) =>
        withClient(async (client) => changeGroup(client, action, name, await client.resolveForController(nodes))),
      );
  }
  group
    .command("import")
    .description("copy the groups of an inventory file to the controller")
    .argument("<FILE>", "a file of ClusterShell, ClusterIt, kanif, C3 or cook-rsh, or a host file")
    .addOption(new Option("--format <format>", "the file's format (default: told from its content)").choices(FORMATS))
    .option("-s, --source <source>", "take only this source of the file")
    .option("--prefix <text>", "put this before each group's name")
    .option("--dry-run", "show the changes, and make none")
    .option("--json", "print one JSON object per group")
    .addHelpText("after", IMPORT_EXAMPLES)
    .action(importFile);
  group
    .command("rm")
    .description("delete a group; its nodes stay enrolled")
    .argument("<NAME>", "the group", withoutAt)
    .addHelpText("after", "\nExamples:\n  ctl group rm oss")
    .action((name: string) => withClient((client) => changeGroup(client, "delete", name)));
}
