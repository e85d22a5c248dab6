import type { Command } from "commander";
import { CtlError } from "../../proto/errors.ts";
import { homeFolder } from "../../proto/home.ts";
import { formatCounts } from "../output/counts.ts";
import { isoTime } from "../output/units.ts";
import { parsePort } from "./init.ts";

interface Flags {
  host?: string[];
  port?: number;
  listen?: string;
  json?: boolean;
}

const IDS_SHOWN = 20;
const EXAMPLES = `
CTL_HOME must hold no cluster. Jobs that waited in the backup come back held, because they may have run since.

Examples:
  CTL_HOME=/etc/ctl ctl restore ctl.backup                  this host has the old one's name
  CTL_HOME=/etc/ctl ctl restore ctl.backup --host head2`;

function advise(home: string, held: string[], isMoved: boolean): void {
  const ids = `${held.slice(0, IDS_SHOWN).join(" ")}${held.length > IDS_SHOWN ? " ..." : ""}`;
  const lines = [
    `Stop the old broker and controllers for good. Then start \`ctl broker\` and \`ctl controller\` with CTL_HOME=${home}.`,
    isMoved && `Copy ${home}/cluster.json to every node and user, and restart the agents. Their credentials stay.`,
    held.length > 0 &&
      `These jobs are held, as they may have run since: ${ids}. Use \`ctl job release\` or \`cancel\`.`,
    "Jobs that started after the backup and still run are killed when their agent connects.",
    "Changes made after the backup are undone: repeat any revocation at once.",
  ];
  console.error(`\n${lines.flatMap((line) => (line ? [`- ${line}`] : [])).join("\n")}`);
}

async function restore(file: string, { host, port, listen, json }: Flags): Promise<void> {
  const { readArchive } = await import("../../deploy/backup/archive.ts");
  const { restoreHome } = await import("../../deploy/backup/restore.ts");
  const { countsOf, stateOf, writeState } = await import("../../controller/backup.ts");
  const { rewind } = await import("../../controller/rewind.ts");
  const home = homeFolder();
  const { takenAt, files, batches } = readArchive(file);
  const state = stateOf(batches);
  const counts = countsOf(state);
  const { held, nextJobId } = rewind(state, takenAt, "ctl:restore");
  const interrupt = new AbortController();
  const { signal } = interrupt;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(name, () => interrupt.abort(new CtlError("interrupted: nothing was restored")));
  }
  const servers = await restoreHome(home, {
    ...{ files, port, listen, signal },
    hosts: host?.flatMap((names) => names.split(",")),
    fill: (keys) => writeState(keys, state, signal),
    report: (line) => console.error(`ctl: ${line}`),
  });
  if (json) console.log(JSON.stringify({ home, servers, takenAt: isoTime(takenAt), ...counts, held, nextJobId }));
  else {
    console.log(`Restored the backup of ${isoTime(takenAt)} in ${home} (${formatCounts(counts)}).`);
    console.log(`The broker is at ${servers.join(", ")}, and job ids go on from ${nextJobId}.`);
  }
  advise(home, held, host !== undefined || port !== undefined);
}

export function define(program: Command): void {
  program
    .command("restore")
    .description("recreate a cluster from a backup, on a new controller host")
    .argument("<file>", "a file that `ctl backup` wrote")
    .option("--host <names...>", "the broker's new names or addresses (default: the old ones)")
    .option("--port <port>", "the broker's port (default: the old one)", parsePort)
    .option("--listen <address>", "the address that the broker binds (default: all with --host, else the old one)")
    .option("--json", "print JSON Lines")
    .addHelpText("after", EXAMPLES)
    .action(restore);
}
