import { type Command, Option } from "commander";
import type { Readmission } from "../../controller/readmit.ts";
import type { Survivor } from "../../deploy/backup/survivors.ts";
import type { ControllerHome } from "../../proto/authority.ts";
import { CtlError, UsageError } from "../../proto/errors.ts";
import { homeFolder } from "../../proto/home.ts";
import { formatCounts } from "../output/counts.ts";
import { adviseAfterRestore } from "../output/restored.ts";
import { isoTime } from "../output/units.ts";
import { parsePort, peerSteps, peersOf, ROUTE_PORT, splitLists } from "./init.ts";

interface Flags {
  host?: string[];
  brokers?: string[];
  controllers?: string[];
  port?: number;
  routePort?: number;
  gatewayPort?: number;
  listen?: string;
  survivor?: string[];
  json?: boolean;
}

const EXAMPLES = `
CTL_HOME must hold no cluster. Jobs that waited in the backup come back held, because they may have run since.
Revocations made after the backup are kept if an old broker still answers, or with --survivor.

Examples:
  CTL_HOME=/etc/ctl ctl restore ctl.backup                  this host has the old one's name
  CTL_HOME=/etc/ctl ctl restore ctl.backup --host head2 --survivor /mnt/old/etc/ctl
  CTL_HOME=~/cluster ctl restore ctl.backup --brokers head1,head2,head3`;

async function findSurvivors(keys: ControllerHome, paths: string[]): Promise<Survivor[]> {
  const { readSurvivor } = await import("../../deploy/backup/survivors.ts");
  const { askOldBroker } = await import("../../controller/readmit.ts");
  const stored = paths.map((path) => readSurvivor(path, keys.authority));
  const running = keys.profile.servers.map(async (source) => {
    const news = await askOldBroker(keys, source);
    return news ? [{ ...news, source, isRunning: true }] : [];
  });
  return [...stored, ...(await Promise.all(running)).flat()];
}

async function restore(file: string, flags: Flags): Promise<void> {
  const { readArchive } = await import("../../deploy/backup/archive.ts");
  const { portsIn } = await import("../../deploy/backup/layout.ts");
  const { restoreHome } = await import("../../deploy/backup/restore.ts");
  const { countsOf, stateOf, writeState } = await import("../../controller/backup.ts");
  const { readmit } = await import("../../controller/readmit.ts");
  const { rewind } = await import("../../controller/rewind.ts");
  if (!flags.brokers && (flags.controllers || flags.routePort)) {
    throw new UsageError("--controllers and --route-port go with --brokers");
  }
  const home = homeFolder();
  const { takenAt, files, batches } = readArchive(file);
  const state = stateOf(batches);
  const counts = countsOf(state);
  const was = portsIn(files);
  const peers = peersOf({ ...was, routePort: was.routePort ?? ROUTE_PORT, ...flags });
  const { held, nextJobId } = rewind(state, takenAt, "ctl:restore");
  const interrupt = new AbortController();
  const { signal } = interrupt;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(name, () => interrupt.abort(new CtlError("interrupted: nothing was restored")));
  }
  let survivors: Survivor[] = [];
  let admitted: Readmission = { revoked: [], accounts: {} };
  const { cluster, uncertified } = await restoreHome(home, {
    ...{ ...flags, files, peers, signal },
    hosts: flags.host && splitLists(flags.host),
    async settle(keys) {
      survivors = await findSurvivors(keys, flags.survivor ?? []);
      admitted = await readmit(state, takenAt, keys, survivors);
      return { accounts: admitted.accounts, credential: admitted.admin?.credential };
    },
    fill: (keys) => writeState(keys, state, signal),
    report: (line) => console.error(`ctl: ${line}`),
  });
  const { servers, uplinks = [] } = cluster;
  const { revoked } = admitted;
  const newAdmin = admitted.admin?.name ?? null;
  if (flags.json) {
    const sources = survivors.map(({ source }) => source);
    const keys = { survivors: sources, revoked, newAdmin };
    console.log(JSON.stringify({ home, servers, takenAt: isoTime(takenAt), ...counts, held, nextJobId, ...keys }));
  } else {
    console.log(`Restored the backup of ${isoTime(takenAt)} in ${home} (${formatCounts(counts)}).`);
    console.log(
      `The ${peers ? "brokers are" : "broker is"} at ${servers.join(", ")}, and job ids go on from ${nextJobId}.`,
    );
  }
  adviseAfterRestore({
    ...{ home, takenAt, held, survivors, revoked, newAdmin, uncertified },
    folders: peers && peerSteps(home, peers),
    hasRootKeys: "root-keys/ca-key.pem" in files,
    isMoved: Boolean(flags.host || peers || flags.port || flags.gatewayPort),
    uplinks: state.gateways.size > 0 ? uplinks : [],
  });
}

export function define(program: Command): void {
  program
    .command("restore")
    .description("recreate a cluster from a backup, on one new host or three")
    .argument("<file>", "a file that `ctl backup` wrote")
    .option("--host <names...>", "the one broker's new names or addresses (default: the old ones)")
    .addOption(new Option("--brokers <hosts...>", "three hosts, each to run a broker").conflicts("host"))
    .option("--controllers <hosts...>", "those of them that run a controller (default: all)")
    .option("--port <port>", "the broker's port (default: the old one)", parsePort)
    .option(
      "--route-port <port>",
      `where the three reach each other (default: the old one, or ${ROUTE_PORT})`,
      parsePort,
    )
    .option("--gateway-port <port>", "admit gateways on this port (default: the old one, if any)", parsePort)
    .option("--listen <address>", "the address that the broker binds (default: all on new hosts, else the old one)")
    .option("--survivor <folders...>", "keep the revocations that these folders of old brokers or gateways know")
    .option("--json", "print JSON Lines")
    .addHelpText("after", EXAMPLES)
    .action(restore);
}
