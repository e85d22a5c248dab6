import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { importQueue, listQueues, type Queue, removeQueue, setQueue } from "../../client/jobs/queues.ts";
import { messageOf, UsageError } from "../../proto/errors.ts";
import { withClient } from "../connected.ts";
import { printNotices } from "../jobs/notices.ts";
import { type Column, printRows } from "../output/table.ts";

const MAX_PROFILE_BYTES = 1024 * 1024;

const KEYS = `
Keys (an empty value removes one):
  nodes=NODES  policy=least-loaded|fastest  exclusive=true|false   for the whole queue only
  exec=on|off|drain  maxexec=N|cpus  vmaxexec=N  pfactor=X         jobs per node, and a node's weight
  loadsched=X  timesched=WINDOW  minfree=PATH:SIZE  timezone=ZONE  when jobs may start
  loadstop=X  timestop=WINDOW                                      when they may go on running
  nice=N  rlimitcpu|rlimitdata|rlimitstack|rlimitfsize|rlimitcore=LIMIT
  mail=TO  supervisor=TO                                           an address, or the path of a log file

Examples:
  ctl queue set night nodes=@desktops timesched=22:00-06:00 nice=19
  ctl queue set wait --host 'big[1-4]' maxexec=64 pfactor=4
  ctl queue set wait loadsched=`;

function settingsOf({ settings, hosts }: Queue): string {
  const pair = (key: string, value: string): string => `${key}=${/\s/.test(value) ? `'${value}'` : value}`;
  const general = Object.entries(settings).map(([key, value]) => pair(key, value));
  const particular = hosts.map(({ nodes, key, value }) => `${nodes}: ${pair(key, value)}`);
  return [general.join(" "), ...particular].filter(Boolean).join("; ");
}

const COLUMNS: Column<Queue>[] = [
  { title: "QUEUE", cell: (queue) => queue.name },
  { title: "PENDING", cell: (queue) => queue.pending, align: "right" },
  { title: "RUNNING", cell: (queue) => queue.running, align: "right" },
  { title: "SETTINGS", cell: settingsOf },
];

async function set(name: string, pairs: string[], { host }: { host?: string }): Promise<void> {
  const values = pairs.map((pair): [string, string] => {
    const [, key, value = ""] = /^([^=]+)=(.*)$/s.exec(pair) ?? [];
    if (!key) throw new UsageError(`a setting is KEY=VALUE, as in maxexec=4, and this is ${JSON.stringify(pair)}`);
    return [key, value];
  });
  await printNotices(await withClient((client) => setQueue(client, name, Object.fromEntries(values), host)));
}

async function importProfile(name: string, file: string): Promise<void> {
  // `end` is inclusive, so one byte too many shows that the file is longer.
  const source = createReadStream(file, { end: MAX_PROFILE_BYTES, ...(file === "-" && { fd: 0 }) });
  const profile = await buffer(source).catch((error: unknown) => {
    throw new UsageError(`cannot read the profile ${file}: ${messageOf(error)}`);
  });
  if (profile.length > MAX_PROFILE_BYTES) throw new UsageError(`${file} is larger than a profile may be, 1 MiB`);
  await printNotices(await withClient((client) => importQueue(client, name, profile, file)));
}

export function define(program: Command): void {
  const queue = program
    .command("queue")
    .description("list and set up the queues that jobs wait in")
    .addHelpText("after", "\nExamples:\n  ctl queue ls\n  ctl queue set build nodes=@compute maxexec=4");
  queue
    .command("ls")
    .description("show each queue, its jobs and its settings")
    .option("--json", "print one JSON object per queue")
    .addHelpText("after", "\nExamples:\n  ctl queue ls\n  ctl queue ls --json")
    .action(({ json }: { json?: boolean }) =>
      withClient(async (client) => printRows(COLUMNS, await listQueues(client), json)),
    );
  queue
    .command("set")
    .description("change a queue's settings, and create it if it is not there")
    .argument("<NAME>", "the queue")
    .argument("[KEY=VALUE...]", "all are applied, or none")
    .option("--host <NODES>", "the settings hold on these nodes only")
    .addHelpText("after", KEYS)
    .action(set);
  queue
    .command("import")
    .description("take a queue's settings from a GNU Queue profile")
    .argument("<NAME>", "the queue")
    .argument("<PROFILE_FILE>", "the profile, or - for standard input")
    .addHelpText("after", "\nExamples:\n  ctl queue import wait /var/spool/queue/wait/profile")
    .action(importProfile);
  queue
    .command("rm")
    .description("delete a queue that has no jobs")
    .argument("<NAME>", "the queue")
    .addHelpText("after", "\nExamples:\n  ctl queue rm night")
    .action((name: string) => withClient((client) => removeQueue(client, name)));
}
