import { join } from "node:path";
import type { Command } from "commander";
import { addNodes, listNodes, namesIn } from "../../client/admin.ts";
import { fold } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { CtlError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { withClient } from "../connected.ts";
import { titleOf } from "../output/summary.ts";
import { type Column, printRows } from "../output/table.ts";
import { formatSize, isoTime } from "../output/units.ts";
import { print } from "../output/writer.ts";

function rowOf({ node, up, groups, facts, load, lastSeen, clockOffsetMs }: wire.NodeInfo.$Properties) {
  // The last sample of a node that is down says nothing about it now.
  const sample = up ? load : null;
  return {
    node: node ?? "",
    state: up ? "up" : "down",
    groups: groups ?? [],
    load1: sample?.load1 ?? null,
    load5: sample?.load5 ?? null,
    load15: sample?.load15 ?? null,
    cpus: facts?.cpus ?? null,
    score: null,
    memoryTotal: facts?.memoryTotal ?? null,
    memoryAvailable: sample?.memoryAvailable ?? null,
    hostname: facts?.hostname ?? null,
    os: facts?.os ?? null,
    kernel: facts?.kernel ?? null,
    arch: facts?.arch ?? null,
    bootTime: isoTime(facts?.bootTime ?? 0),
    agentVersion: facts?.agentVersion ?? null,
    agentAccount: facts?.agentAccount ?? null,
    lastSeen: isoTime(lastSeen ?? 0),
    clockOffsetMs: up ? Math.round(clockOffsetMs ?? 0) : null,
  };
}

const sizeCell = (bytes: number | null): string | null => (bytes === null ? null : formatSize(bytes));

const COLUMNS: Column<ReturnType<typeof rowOf>>[] = [
  { title: "NODE", cell: (row) => row.node },
  { title: "STATE", cell: (row) => row.state },
  { title: "LOAD", cell: (row) => row.load1?.toFixed(2) ?? null, align: "right" },
  { title: "CPUS", cell: (row) => row.cpus, align: "right" },
  { title: "MEMORY", cell: (row) => sizeCell(row.memoryTotal), align: "right" },
  { title: "FREE", cell: (row) => sizeCell(row.memoryAvailable), align: "right" },
  { title: "AGENT", cell: (row) => row.agentVersion },
  { title: "GROUPS", cell: (row) => row.groups.join(",") },
];

function list(targets: string | undefined, { json }: { json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const names = targets === undefined ? undefined : await namesIn(client, targets);
    const rows = (await listNodes(client, names)).map(rowOf);
    await printRows(COLUMNS, rows, json);
    const found = new Set(rows.map(({ node }) => tokenOf(node)));
    const missing = names?.filter((name) => !found.has(tokenOf(name))) ?? [];
    if (missing.length > 0) throw new CtlError(`${titleOf(missing)}: not enrolled, or outside your grant`);
  });
}

function add(nodes: string, { out, json }: { out: string; json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const names = await namesIn(client, nodes);
    await addNodes(client, names, out);
    const homes = names.map((node) => ({ node, folder: join(out, node) }));
    if (json) return printRows([], homes, true);
    const next = `Copy ${join(out, "NODE")} to /etc/ctl on each node, and start \`ctl agent\` there.`;
    await print("stderr", `Added ${titleOf(names)}. ${next}\n`);
  });
}

function revoke(nodes: string): Promise<void> {
  return withClient(async (client) => {
    const names = await namesIn(client, nodes);
    await client.ask(verbs.nodeRevoke, { nodes: names });
    await print("stderr", `Revoked ${fold(names)}.\n`);
  });
}

export function define(program: Command): void {
  const node = program
    .command("node")
    .description("list, enrol and revoke nodes")
    .addHelpText(
      "after",
      "\nExamples:\n  ctl node ls @oss\n  ctl node add 'oss[1-16]' --out homes\n  ctl node revoke oss7",
    );
  node
    .command("ls")
    .description("show the state, load and groups of nodes")
    .argument("[TARGETS]", "a node set (default: every node you may use)")
    .option("--json", "print one JSON object per node, with all facts")
    .addHelpText("after", "\nExamples:\n  ctl node ls\n  ctl node ls '@compute!@gpu' --json")
    .action(list);
  node
    .command("add")
    .description("enrol nodes, and write a credential for each")
    .argument("<NODES>", "a node set")
    .requiredOption("--out <FOLDER>", "write each node's CTL_HOME to FOLDER/NODE")
    .option("--json", "print each node and its folder")
    .addHelpText("after", "\nExamples:\n  ctl node add 'oss[1-16],mds[1-2]' --out homes")
    .action(add);
  node
    .command("revoke")
    .description("disconnect nodes, and make their credentials worthless")
    .argument("<NODES>", "a node set")
    .addHelpText("after", "\nExamples:\n  ctl node revoke oss7\n  ctl node revoke @retired")
    .action(revoke);
}
