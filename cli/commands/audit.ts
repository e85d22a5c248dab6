import { isatty } from "node:tty";
import { type Command, Option } from "commander";
import { namesIn, readAudit } from "../../client/admin.ts";
import type { Client } from "../../client/client.ts";
import { nearest } from "../../nodeset/index.ts";
import { UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { parseCount, parseTime } from "../../proto/quantities.ts";
import { withClient } from "../connected.ts";
import { printable } from "../output/printable.ts";
import { type Column, printRows } from "../output/table.ts";
import { isoTime, localTime } from "../output/units.ts";
import { print } from "../output/writer.ts";

const TERMINAL_LIMIT = 50;
// For a name that is near a mistyped one.
const SEARCHED_RECORDS = 1000;

const EXAMPLES = `
Examples:
  ctl audit --since 2h
  ctl audit --user alice --node @oss --action run
  ctl audit --outcome refused --since 2025-03-01 --json`;

interface AuditOptions {
  user?: string;
  node?: string;
  action?: string;
  since?: number;
  until?: number;
  outcome?: string;
  limit?: number;
  json?: boolean;
}

function rowOf(record: wire.AuditRecord.$Properties) {
  return {
    id: record.id,
    time: isoTime(record.time ?? 0),
    user: record.user ?? "",
    action: record.action ?? "",
    what: record.what ?? "",
    nodes: record.nodes ?? "",
    account: record.account || null,
    outcome: record.outcome ?? "",
    reason: record.reason || null,
    run: record.run || null,
    results: (record.results ?? []).map(({ nodes, status, detail }) => ({ nodes, status, detail: detail || null })),
  };
}

type Row = ReturnType<typeof rowOf>;

/** The scripts behind --sudo and copies, and the variables of exec, would swamp the table. `--json` has all. */
function abridged(command: string): string {
  const short = command.replace(/(?:\w+=… ){4,}/, (names) => `<${names.split(" ").length - 1} variables> `);
  if (!/' ctl-[a-z]+\b/.test(short)) return short;
  return short.replace(/(?:'[^']*'|\\')+/g, (word) => (word.length > 200 ? `<${word.length} characters>` : word));
}

function whatAndWhy({ what: whole, reason, results }: Row): string {
  const what = abridged(whole);
  const causes = results
    .filter(({ status }) => status !== "ok")
    .map(({ nodes, status, detail }) => `${nodes} ${status}${detail ? `: ${detail}` : ""}`);
  if (reason) causes.unshift(reason);
  return causes.length > 0 ? `${what}  [${causes.join("; ")}]`.trimStart() : what;
}

const COLUMNS: Column<Row>[] = [
  { title: "TIME", cell: (row) => row.time && localTime(row.time) },
  { title: "USER", cell: (row) => row.user },
  { title: "ACTION", cell: (row) => row.action },
  { title: "NODES", cell: (row) => row.nodes },
  { title: "AS", cell: (row) => row.account },
  { title: "OUTCOME", cell: (row) => row.outcome },
  { title: "WHAT", cell: whatAndWhy },
];

/** No records is also what a mistyped filter gives. */
async function explainNone(client: Client, filters: Pick<AuditOptions, "user" | "action" | "node">): Promise<void> {
  const given = Object.entries(filters).filter(([, value]) => value !== undefined);
  if (given.length === 0) return;
  const { records } = await readAudit(client, {}, SEARCHED_RECORDS);
  const hints = (["user", "action"] as const).flatMap((field) => {
    const typed = filters[field];
    const known = records.flatMap((record) => [record[field] ?? "", record[field]?.split(".")[0] ?? ""]);
    const near = typed && !known.includes(typed) && nearest(typed, known);
    return near ? [`; did you mean --${field} ${near}?`] : [];
  });
  const flags = given.map(([name, value]) => `--${name} ${value}`).join(" ");
  await print("stderr", `ctl: ${printable(`no record matches ${flags}${hints.join("")}`)}\n`);
}

function audit({ node, limit, json, ...filter }: AuditOptions): Promise<void> {
  const { since, until } = filter;
  if (since !== undefined && until !== undefined && since > until)
    throw new UsageError("--since is later than --until");
  const wanted = (limit ?? (isatty(1) && !json ? TERMINAL_LIMIT : 0)) || Number.POSITIVE_INFINITY;
  return withClient(async (client) => {
    const nodes = node === undefined ? [] : await namesIn(client, node);
    // On the wire, 0 means that there is no bound.
    const query = { ...filter, nodes, until: until === undefined ? 0 : Math.max(until, 1) };
    const { records, more } = await readAudit(client, query, wanted);
    await printRows(COLUMNS, records.map(rowOf), json);
    if (records.length === 0) await explainNone(client, { user: filter.user, action: filter.action, node });
    if (more && limit === undefined) await print("stderr", `These are the newest ${wanted}; --limit 0 shows all.\n`);
  });
}

export function define(program: Command): void {
  const outcomes = ["ok", "failed", "refused", "running", "ssh"];
  program
    .command("audit")
    .description("show who did what, where and when, and what was refused")
    .option("--user <NAME>", "only this user, or node:NAME")
    .option("--node <NODES>", "only what concerns any of these nodes")
    .option("--action <ACTION>", "such as run, group or group.set")
    .option("--since <TIME>", "a date, a date and time, or how long ago", parseTime)
    .option("--until <TIME>", "the same, for the end", parseTime)
    .addOption(new Option("--outcome <OUTCOME>", "only this outcome").choices(outcomes))
    .option("--limit <N>", `the newest N; 0 is all (default: all, or ${TERMINAL_LIMIT} on a terminal)`, parseCount)
    .option("--json", "print one JSON object per record")
    .addHelpText("after", EXAMPLES)
    .action(audit);
}
