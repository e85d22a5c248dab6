import { closeSync, openSync, readSync } from "node:fs";
import { dirname } from "node:path";
import { type Command, Option } from "commander";
import { groupBy } from "../../client/copy/path.ts";
import type { DeployResult } from "../../deploy/fleet/fleet.ts";
import { messageOf, UsageError } from "../../proto/errors.ts";
import { parseDuration } from "../../proto/quantities.ts";
import { withClient } from "../connected.ts";
import { exitStatusOf, summarise, titleOf } from "../output/summary.ts";
import { printRows } from "../output/table.ts";
import { print } from "../output/writer.ts";
import { terminalPrompter } from "../prompt.ts";
import { addTargetOptions, batchOf, reachOf, selectionOf, type TargetFlags } from "../target-options.ts";

interface Flags extends TargetFlags {
  prefix?: string;
  runtime?: string;
  batch?: string;
  timeout: number;
  systemd: boolean;
  json?: boolean;
}

const EXAMPLES = `
Nodes that have this version are left alone. An upgrade ends no job or session. A node whose new
agent does not come up goes back to the old one, and the rollout stops.

Examples:
  ctl deploy 'oss[1-16]' -l root
  ctl deploy 'oss[1-16]' --sudo
  ctl deploy @compute --batch 50                       upgrade 50 nodes at a time
  ctl deploy 'lab[1-4]' --prefix /var/tmp/ctl/%h       without root`;

async function show(version: string, results: DeployResult[]): Promise<void> {
  for (const [change, alike] of groupBy(results, (result) => result.change)) {
    if (change) await print("stdout", `${titleOf(alike.map(({ node }) => node))}: ${change}, up with ${version}\n`);
  }
}

function checkRuntime(file: string): void {
  const start = Buffer.alloc(4);
  try {
    const fd = openSync(file, "r");
    readSync(fd, start);
    closeSync(fd);
  } catch (error) {
    throw new UsageError(`cannot read --runtime: ${messageOf(error)}`);
  }
  if (start.toString("latin1") !== "\x7fELF")
    throw new UsageError(`${file} is not a Linux executable: give --runtime the bin/node of a Node release`);
}

async function execute(operands: string[], flags: Flags): Promise<void> {
  const { prefix, runtime, systemd, timeout: timeoutMs, json } = flags;
  if (prefix !== undefined && !/^(~\/)?([\w./:@+-]|%h)+$/.test(prefix)) {
    throw new UsageError("--prefix needs a folder, with only letters, digits, %h and _ . / : @ + -");
  }
  if (timeoutMs === 0) throw new UsageError("--timeout must be more than 0");
  if (runtime !== undefined) checkRuntime(runtime);
  const selection = selectionOf(operands, flags);
  const batch = batchOf(flags.batch) ?? { percent: 10 };
  const onStep = (doing: string, nodes: string[]): void => {
    if (!json) console.error(`ctl: ${doing} ${titleOf(nodes)}`);
  };
  const options = {
    root: dirname(__dirname),
    reach: reachOf(flags),
    prefix,
    runtime,
    systemd,
    timeoutMs,
    batch,
    onStep,
  };
  const { deploy } = await import("../../deploy/fleet/deploy.ts");
  const prompter = terminalPrompter();
  // A node whose agent is not up yet is reached over ssh by design, and its result names the transport.
  const notice = (message: string): void => {
    if (!message.includes("going on over ssh")) prompter.notice(message);
  };
  const { version, results } = await withClient((client) => deploy(client, selection, options), {
    ...prompter,
    notice,
  });
  if (json)
    await printRows(
      [],
      results.map((result) => ({ ...result, version: result.change && version })),
      true,
    );
  else await show(version, results);
  const ends = results.map((result, rank) => ({ ...result, rank, exitCode: null, signal: null, durationMs: 0 }));
  await print("stderr", summarise(ends));
  process.exit(exitStatusOf(ends));
}

export function define(program: Command): void {
  addTargetOptions(program.command("deploy"))
    .description("install the agent on nodes over ssh, or upgrade it")
    .argument("[TARGETS...]", "the nodes")
    .usage("TARGETS [options]")
    .option("--prefix <folder>", "where on each node; %h is its name (default: /opt/ctl, or ~/.local/share/ctl/%h)")
    .option("--runtime <file>", "the Node executable for nodes that have none (default: this machine's)")
    .option("--batch <n or n%>", "upgrade in waves of this many nodes (default: 10%)")
    .addOption(
      new Option("--timeout <duration>", "how long a new agent has to come up")
        .argParser(parseDuration)
        .default(60_000, "60s"),
    )
    .option("--no-systemd", "start a new node's agent detached, and install no unit")
    .option("--json", "print one JSON object per node")
    .addHelpText("after", EXAMPLES)
    .action(execute);
}
