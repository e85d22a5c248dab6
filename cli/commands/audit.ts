import { isatty } from "node:tty";
import { type Command, Option } from "commander";
import { namesIn, readAudit } from "../../client/admin.ts";
import { UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { parseCount, parseTime } from "../../proto/quantities.ts";
import { withClient } from "../connected.ts";
import { type Column, printRows } from "../output/table.ts";
import { isoTime, localTime } from "../output/units.ts";
import { print } from "../output/writer.ts";

const TERMINAL_LIMIT = 50;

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
