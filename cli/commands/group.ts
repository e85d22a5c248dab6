import type { Command } from "commander";
import { changeGroup, type Group, listGroups } from "../../client/admin.ts";
import { needsGroups } from "../../nodeset/index.ts";
import { withClient } from "../connected.ts";
import { type Column, printRows } from "../output/table.ts";

const COLUMNS: Column<Group>[] = [
  { title: "GROUP", cell: (row) => row.name },
  { title: "COUNT", cell: (row) => row.nodes.size, align: "right" },
  { title: "NODES", cell: (row) => row.nodes.toString() },
  { title: "FOLLOWS", cell: (row) => (needsGroups(row.definition) ? row.definition : null) },
];

const CHANGES = [
  { action: "set", description: "create a group, or replace its nodes", example: "oss 'oss[1-16]'" },
  { action: "add", description: "add nodes to a group", example: "oss 'oss[17-20]'" },
  { action: "remove", description: "take nodes out of a group", example: "oss oss7" },
] as const;

function list({ json }: { json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const rows = (await listGroups(client)).map((group) => ({ ...group, count: group.nodes.size }));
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
      .action((name: string, nodes: string) => withClient((client) => changeGroup(client, action, name, nodes)));
  }
  group
    .command("rm")
    .description("delete a group; its nodes stay enrolled")
    .argument("<NAME>", "the group", withoutAt)
    .addHelpText("after", "\nExamples:\n  ctl group rm oss")
    .action((name: string) => withClient((client) => changeGroup(client, "delete", name)));
}
