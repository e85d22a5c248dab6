import type { Command } from "commander";
import { addUser, type Grant } from "../../client/admin.ts";
import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import { withClient } from "../connected.ts";
import { type Column, printRows } from "../output/table.ts";
import { print } from "../output/writer.ts";

const COLUMNS: Column<Grant & { name: string }>[] = [
  { title: "USER", cell: (row) => row.name },
  { title: "ADMIN", cell: (row) => (row.admin ? "yes" : "no") },
  { title: "ACCOUNTS", cell: (row) => row.accounts.join(",") },
  { title: "NODES", cell: (row) => row.allow },
];

const ADD_EXAMPLES = `
Examples:
  ctl user add alice --allow @compute --as alice --out alice-home
  ctl user add ops --allow '*' --as root,lustre --admin --out ops-home`;

interface AddOptions {
  allow: string;
  as: string[];
  admin?: boolean;
  out: string;
  json?: boolean;
}

function moreAccounts(text: string, earlier: string[] = []): string[] {
  const accounts = text.split(",").flatMap((account) => account.trim() || []);
  if (accounts.length === 0) throw new UsageError("--as needs at least one Unix account");
  return [...new Set([...earlier, ...accounts])];
}

function moreNodes(text: string, earlier: string | undefined): string {
  // Joining them would let a `!` in one take nodes from the other, and keeping the last would drop one silently.
  if (earlier !== undefined) throw new UsageError("give --allow once, with one node set such as @oss,@mds");
  return text;
}

function add(name: string, { allow, as: accounts, admin = false, out, json }: AddOptions): Promise<void> {
  return withClient(async (client) => {
    // A mistyped exclusion would grant the very node that it was to withhold.
    if (allow.includes("!")) await client.resolve({ targets: allow, source: "controller" });
    await addUser(client, name, { allow, accounts, admin }, out);
    if (json) await printRows([], [{ name, allow, accounts, admin, folder: out }], true);
    else await print("stderr", `Added ${name}. Hand over ${out}: it is their CTL_HOME, and holds their secret key.\n`);
  });
}

function list({ json }: { json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const { users } = await client.ask(verbs.userList, {});
    const rows = users.map(({ name, allow, accounts, admin }) => ({
      name: name ?? "",
      allow: allow ?? "",
      accounts: accounts ?? [],
      admin: admin ?? false,
    }));
    rows.sort((a, b) => a.name.localeCompare(b.name, "en", { numeric: true }));
    await printRows(COLUMNS, rows, json);
  });
}

function revoke(name: string): Promise<void> {
  checkName("user", name);
  return withClient(async (client) => {
    await client.ask(verbs.userRevoke, { name });
    await print("stderr", `Revoked ${name}.\n`);
  });
}

export function define(program: Command): void {
  const user = program
    .command("user")
    .description("add, list and revoke the people who may use the cluster")
    .addHelpText("after", `${ADD_EXAMPLES}\n  ctl user ls\n  ctl user revoke alice`);
  user
    .command("add")
    .description("grant a user nodes and accounts, and write their credential")
    .argument("<NAME>", "the user")
    .requiredOption("--allow <NODES>", "a node set, evaluated at each use; * is every node", moreNodes)
    .requiredOption("--as <ACCOUNT,...>", "Unix accounts; the first is the default, and * is any", moreAccounts)
    .option("--admin", "may also change nodes, groups and users")
    .requiredOption("--out <FOLDER>", "write the user's CTL_HOME here")
    .option("--json", "print the new user as JSON")
    .addHelpText("after", ADD_EXAMPLES)
    .action(add);
  user
    .command("ls")
    .description("show each user's grant")
    .option("--json", "print one JSON object per user")
    .addHelpText("after", "\nExamples:\n  ctl user ls\n  ctl user ls --json")
    .action(list);
  user
    .command("revoke")
    .description("disconnect a user, and make their credential worthless")
    .argument("<NAME>", "the user")
    .addHelpText("after", "\nExamples:\n  ctl user revoke alice")
    .action(revoke);
}
