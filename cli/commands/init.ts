import { type Command, InvalidArgumentError } from "commander";
import { initCluster, ROOT_KEYS_FOLDER } from "../../deploy/init.ts";
import { homeFolder, requireProfile } from "../../proto/home.ts";

interface Flags {
  host: string[];
  port: number;
  listen: string;
  admin: string;
  json?: boolean;
}

const EXAMPLES = `
Examples:
  ctl init --host head1                          in CTL_HOME (default ~/.config/ctl)
  CTL_HOME=/etc/ctl ctl init --host head1 10.0.0.1 --port 4300`;

function parsePort(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65_535) return Number(text);
  throw new InvalidArgumentError("A port is a number from 1 to 65535.");
}

async function init({ host, port, listen, admin, json }: Flags): Promise<void> {
  const home = homeFolder();
  await initCluster(home, { hosts: host.flatMap((names) => names.split(",")), port, listen, admin });
  const { servers } = requireProfile(home, "user");
  if (json) return console.log(JSON.stringify({ home, servers, admin }));
  console.log(`Created a cluster in ${home}, with its broker at ${servers.join(", ")} and the admin "${admin}".`);
  console.error(`
Next, with CTL_HOME=${home}:
  ctl broker                              keep it running
  ctl controller                          keep it running
  ctl node add 'n[1-4]' --out nodes       then copy nodes/NODE to /etc/ctl on each node, and run \`ctl agent\` there

No daemon needs ${home}/${ROOT_KEYS_FOLDER}: move it somewhere safe.`);
}

export function define(program: Command): void {
  program
    .command("init")
    .description("create a cluster: keys, CA, broker configuration and the first admin")
    .requiredOption("--host <names...>", "the names or addresses by which nodes and users reach the broker")
    .option("--port <port>", "the broker's port", parsePort, 4222)
    .option("--listen <address>", "the address that the broker binds", "0.0.0.0")
    .option("--admin <name>", "the first admin's name", "admin")
    .option("--json", "print JSON Lines")
    .addHelpText("after", EXAMPLES)
    .action(init);
}
