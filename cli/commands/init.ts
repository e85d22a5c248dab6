import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Peer } from "../../deploy/broker-folders.ts";
import { isFree } from "../../deploy/dev/port.ts";
import { ROOT_KEYS_FOLDER } from "../../deploy/files.ts";
import { initCluster } from "../../deploy/init.ts";
import { UsageError } from "../../proto/errors.ts";
import { homeFolder, requireProfile, SYSTEM_HOME } from "../../proto/home.ts";

interface Flags {
  host?: string[];
  brokers?: string[];
  controllers?: string[];
  routePort: number;
  gatewayPort?: number;
  port: number;
  listen: string;
  admin: string;
  json?: boolean;
}

export const ROUTE_PORT = 6222;
const EXAMPLES = `
Examples:
  ctl init --host head1                          in CTL_HOME (default ~/.config/ctl)
  CTL_HOME=/etc/ctl ctl init --host head1 10.0.0.1 --port 4300
  ctl init --brokers head1,head2,head3           survives the loss of any one of them
  ctl init --brokers head1,head2,head3 --controllers head1,head2 --gateway-port 7422`;

export function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("A port is a number from 1 to 65535.");
}

export const splitLists = (lists: string[]): string[] => lists.flatMap((names) => names.split(","));

export function peersOf({
  brokers,
  controllers,
  port,
  routePort,
  gatewayPort,
}: Omit<Flags, "listen" | "admin">): Peer[] | undefined {
  if (!brokers) return undefined;
  const hosts = splitLists(brokers);
  const leaders = splitLists(controllers ?? brokers);
  const stranger = leaders.find((host) => !hosts.includes(host));
  if (stranger !== undefined)
    throw new UsageError(`--controllers names ${JSON.stringify(stranger)}, and --brokers does not`);
  return hosts.map((host) => ({
    host,
    port,
    routePort,
    gatewayPort,
    folder: join("hosts", host),
    controller: leaders.includes(host),
  }));
}

/** A line for each host's folder. */
export function peerSteps(home: string, peers: Peer[]): string[] {
  return peers.map(
    ({ host, folder, controller }) =>
      `  ${join(home, folder)} to ${host}, for \`ctl broker\`${controller ? " and `ctl controller`" : ""}`,
  );
}

function describePeers(home: string, peers: Peer[], admin: string): void {
  console.log(`Created a cluster in ${home}, with three brokers and the admin "${admin}".`);
  console.error(`
Next, move each of these folders to /etc/ctl on its host, and keep the daemons running there:
${peerSteps(home, peers).join("\n")}

${home} stays the admin's CTL_HOME. No daemon needs its ${ROOT_KEYS_FOLDER}: move that somewhere safe.`);
}

function startSteps(home: string): string {
  if (home !== SYSTEM_HOME || !existsSync("/run/systemd/system")) {
    return "  ctl broker                        keep it running\n  ctl controller                    keep it running";
  }
  const units = join(dirname(__dirname), "deploy/units/ctl-{broker,controller}.service");
  return `  cp ${units} /etc/systemd/system/\n  systemctl enable --now ctl-broker ctl-controller`;
}

async function init(flags: Flags): Promise<void> {
  const { host = [], port, gatewayPort, listen, admin, json } = flags;
  const home = homeFolder();
  const peers = peersOf(flags);
  if (!peers && host.length === 0) throw new UsageError("name the broker's host with --host, or three with --brokers");
  await initCluster(home, { hosts: splitLists(host), peers, port, gatewayPort, listen, admin });
  const { servers } = requireProfile(home, "user");
  const folders = peers?.map(({ folder }) => join(home, folder));
  if (json) return console.log(JSON.stringify({ home, servers, admin, folders }));
  if (peers) return describePeers(home, peers, admin);
  console.log(`Created a cluster in ${home}, with its broker at ${servers.join(", ")} and the admin "${admin}".`);
  console.error(`
Next, with CTL_HOME=${home}:
${startSteps(home)}
  ctl deploy 'n[1-4]' -l root       installs the agents over ssh

No daemon needs ${home}/${ROOT_KEYS_FOLDER}: move it somewhere safe.`);
  if (await isFree(port)) return;
  console.error(
    `\nctl: another program listens on port ${port} here, and the broker will need it. ` +
      "Debian's nats-server package starts one: `systemctl disable --now nats-server`.",
  );
}

export function define(program: Command): void {
  program
    .command("init")
    .description("create a cluster: keys, CA, broker configuration and the first admin")
    .option("--host <names...>", "the names or addresses by which nodes and users reach the one broker")
    .addOption(new Option("--brokers <hosts...>", "three hosts, each to run a broker").conflicts("host"))
    .addOption(
      new Option("--controllers <hosts...>", "those of them that run a controller (default: all)").conflicts("host"),
    )
    .addOption(
      new Option("--route-port <port>", "where the three reach each other")
        .argParser(parsePort)
        .default(ROUTE_PORT)
        .conflicts("host"),
    )
    .option("--gateway-port <port>", "admit gateways on this port (default: admit none)", parsePort)
    .option("--port <port>", "the broker's port", parsePort, 4222)
    .option("--listen <address>", "the address that the broker binds", "0.0.0.0")
    .option("--admin <name>", "the first admin's name", "admin")
    .option("--json", "print JSON Lines")
    .addHelpText("after", EXAMPLES)
    .action(init);
}
