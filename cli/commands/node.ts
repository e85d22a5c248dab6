import { join } from "node:path";
import type { Command } from "commander";
import { addNodes, namesIn } from "../../client/admin.ts";
import { type BenchOptions, benchNodes, drainNodes } from "../../client/jobs/nodes.ts";
import { listNodes } from "../../client/node-list.ts";
import type { NodeInfo } from "../../client/public/types/cluster.ts";
import { fold } from "../../nodeset/index.ts";
import { verbs } from "../../proto/api.ts";
import { CtlError, UnavailableError } from "../../proto/errors.ts";
import { tokenOf } from "../../proto/names.ts";
import { parseCount, parseDuration } from "../../proto/quantities.ts";
import { withClient } from "../connected.ts";
import { exitStatusOf, summarise, titleOf } from "../output/summary.ts";
import { type Column, printRows } from "../output/table.ts";
import { formatSize } from "../output/units.ts";
import { print } from "../output/writer.ts";

const sizeCell = (bytes: number | null): string | null => (bytes === null ? null : formatSize(bytes));

const scoreCell = (score: number | null): number | null =>
  score && (score < 1000 ? Number(score.toPrecision(4)) : Math.round(score));

function stateCell({ state, drained, faults }: NodeInfo): string {
  const shown = faults.length > 0 ? "fault" : state;
  return drained && shown !== "drained" ? `${shown},drained` : shown;
}

/** One line for each fault, with all the nodes that have it. */
function faultLines(rows: NodeInfo[]): string {
  const nodesOf = new Map<string, string[]>();
  for (const { node, faults } of rows) {
    for (const { cause, remedy } of faults) {
      const text = `${cause}: ${remedy}`;
      if (!nodesOf.get(text)?.push(node)) nodesOf.set(text, [node]);
    }
  }
  return [...nodesOf].map(([text, nodes]) => `${fold(nodes)}: out of service: ${text}\n`).join("");
}

const COLUMNS: Column<NodeInfo>[] = [
  { title: "NODE", cell: (row) => row.node },
  { title: "STATE", cell: stateCell },
  { title: "LOAD", cell: (row) => row.load1?.toFixed(2) ?? null, align: "right" },
  { title: "CPUS", cell: (row) => row.cpus, align: "right" },
  { title: "JOBS", cell: (row) => row.jobs, align: "right" },
  { title: "SCORE", cell: (row) => scoreCell(row.score), align: "right" },
  { title: "MEMORY", cell: (row) => sizeCell(row.memoryTotal), align: "right" },
  { title: "FREE", cell: (row) => sizeCell(row.memoryAvailable), align: "right" },
  { title: "AGENT", cell: (row) => row.agentVersion },
  { title: "GROUPS", cell: (row) => row.groups.join(",") },
];

function list(targets: string | undefined, { json }: { json?: boolean }): Promise<void> {
  return withClient(async (client, cluster) => {
    const names = targets === undefined ? undefined : await namesIn(client, targets);
    const rows = await cluster.nodes(names);
    await printRows(COLUMNS, rows, json);
    if (!json) await print("stdout", faultLines(rows));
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

function drain(nodes: string, drained: boolean): Promise<void> {
  return withClient(async (client) => {
    const names = await namesIn(client, nodes);
    await drainNodes(client, names, drained);
    await print("stderr", drained ? `Drained ${fold(names)}: running jobs go on.\n` : `Resumed ${fold(names)}.\n`);
  });
}

function bench(targets: string | undefined, flags: BenchOptions & { timeout?: number; json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const nodes = targets ?? fold((await listNodes(client)).flatMap(({ node, up }) => (node && up ? [node] : [])));
    if (targets === undefined && !nodes) throw new UnavailableError("no node is up: see `ctl node ls`");
    const measured = await benchNodes(client, nodes, {
      ...flags,
      fanout: flags.fanout || undefined,
      timeoutMs: flags.timeout,
    });
    const rows = measured.map(({ result: { node, status, error }, score }) => ({ node, status, score, error }));
    const columns: Column<(typeof rows)[number]>[] = [
      { title: "NODE", cell: (row) => row.node },
      { title: "SCORE", cell: (row) => scoreCell(row.score), align: "right" },
    ];
    await printRows(columns, rows, flags.json);
    const results = measured.map(({ result }) => result);
    await print("stderr", summarise(results));
    process.exitCode = exitStatusOf(results);
  });
}

export function define(program: Command): void {
  const node = program
    .command("node")
    .description("list, enrol, revoke, drain and benchmark nodes")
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
  node
    .command("drain")
    .description("place no more jobs on nodes; those that run there go on")
    .argument("<NODES>", "a node set")
    .addHelpText("after", "\nExamples:\n  ctl node drain 'n[7-8]'\n  ctl job ls --nodes 'n[7-8]'")
    .action((nodes: string) => drain(nodes, true));
  node
    .command("resume")
    .description("let drained nodes take jobs again")
    .argument("<NODES>", "a node set")
    .addHelpText("after", "\nExamples:\n  ctl node resume 'n[7-8]'")
    .action((nodes: string) => drain(nodes, false));
  node
    .command("bench")
    .description("measure the speed of nodes, and store the scores for the scheduler")
    .argument("[TARGETS]", "a node set (default: every node that is up)")
    .option("--command <LINE>", "a shell line that prints one number, larger for faster (default: a built-in test)")
    .option("-l, --user <account>", "the Unix account that runs the command")
    .option("-f, --fanout <n>", "at most this many nodes at once", parseCount)
    .option("-u, --timeout <duration>", "give up on a node after this long (default: 5m)", parseDuration)
    .option("--json", "print one JSON object per node")
    .addHelpText(
      "after",
      "\nExamples:\n  ctl node bench\n  ctl node bench @compute --command '/opt/bench/flops --brief'",
    )
    .action(bench);
}
