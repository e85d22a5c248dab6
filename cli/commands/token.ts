import { type Command, Option } from "commander";
import { createToken } from "../../deploy/fleet/token-file.ts";
import { verbs } from "../../proto/api.ts";
import type { wire } from "../../proto/messages.ts";
import { parseDuration } from "../../proto/quantities.ts";
import { withClient } from "../connected.ts";
import { type Column, printRows } from "../output/table.ts";
import { isoTime } from "../output/units.ts";
import { print } from "../output/writer.ts";

interface Row {
  id: string;
  nodes: string;
  expires: string | null;
  creator: string;
}

const COLUMNS: Column<Row>[] = [
  { title: "TOKEN", cell: (row) => row.id },
  { title: "EXPIRES", cell: (row) => row.expires },
  { title: "CREATOR", cell: (row) => row.creator },
  { title: "NODES", cell: (row) => row.nodes },
];

const CREATE_EXAMPLES = `
Examples:
  ctl token create 'worker[1-500]' --expires 1h --out token
  ctl agent --join token --name worker7    # on the node`;

function rowOf({ id, nodes, expires, creator }: wire.JoinToken.$Properties): Row {
  return { id: id ?? "", nodes: nodes ?? "", expires: isoTime(expires ?? 0), creator: creator ?? "" };
}

function create(
  nodes: string,
  { expires, out, json }: { expires: number; out: string; json?: boolean },
): Promise<void> {
  return withClient(async (client) => {
    const row = rowOf(await createToken(client, await client.resolveForController(nodes), expires, out));
    if (json) return printRows([], [{ ...row, file: out }], true);
    await print(
      "stderr",
      `Wrote token ${row.id} to ${out}. Until ${row.expires}, its holders can join as ${row.nodes}.\n`,
    );
  });
}

function list({ json }: { json?: boolean }): Promise<void> {
  return withClient(async (client) =>
    printRows(COLUMNS, (await client.ask(verbs.tokenList, {})).tokens.map(rowOf), json),
  );
}

function revoke(id: string): Promise<void> {
  return withClient(async (client) => {
    await client.ask(verbs.tokenRevoke, { id });
    await print("stderr", `Revoked ${id}. The nodes that joined with it stay: see \`ctl audit --user token:${id}\`.\n`);
  });
}

export function define(program: Command): void {
  const token = program
    .command("token")
    .description("create, list and revoke the tokens with which nodes join by themselves")
    .addHelpText("after", `${CREATE_EXAMPLES}\n  ctl token ls\n  ctl token revoke 3f9a1c0b77d2`);
  token
    .command("create")
    .description("write a token that lets its holders join as any of these nodes")
    .argument("<NODES>", "the names that may join; groups and wildcards mean the nodes that they have now")
    .addOption(
      new Option("--expires <duration>", "how long it lasts").argParser(parseDuration).default(3_600_000, "1h"),
    )
    .requiredOption("--out <FILE>", "write the token here")
    .option("--json", "describe the new token as JSON")
    .addHelpText("after", CREATE_EXAMPLES)
    .action(create);
  token
    .command("ls")
    .description("show the tokens that have not expired")
    .option("--json", "print one JSON object per token")
    .addHelpText("after", "\nExamples:\n  ctl token ls\n  ctl token ls --json")
    .action(list);
  token
    .command("revoke")
    .description("let no more nodes join with a token")
    .argument("<ID>", "as `ctl token ls` shows it")
    .addHelpText("after", "\nExamples:\n  ctl token revoke 3f9a1c0b77d2")
    .action(revoke);
}
