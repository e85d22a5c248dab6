import { rmSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Command } from "commander";
import { namesIn } from "../../client/admin.ts";
import { writeNew } from "../../deploy/files.ts";
import { gatewayFiles } from "../../deploy/gateway.ts";
import { ROOT_KEYS_FOLDER } from "../../deploy/init.ts";
import { verbs } from "../../proto/api.ts";
import { newKeyPair } from "../../proto/credential.ts";
import { UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import { withClient } from "../connected.ts";
import { parsePort } from "./init.ts";

interface AddFlags {
  nodes: string;
  host: string[];
  port: number;
  listen: string;
  out: string;
  rootKeys?: string;
  json?: boolean;
}

// The list of subjects that the gateway may receive is sent in one line when it connects.
const MAX_NODES = 2000;

const EXAMPLES = `
The cluster must have been made with \`ctl init --gateway-port\`. Guard a gateway's folder as you would a broker's.

Examples:
  ctl gateway add rack1 --nodes 'r1n[1-40]' --host gw1 --out rack1
  ctl gateway revoke rack1`;

/** The controller knows a gateway's key as a user's, which is how the brokers come to hear of its revocation. */
const userOf = (gateway: string): string => checkName("user", `gateway-${checkName("user", gateway)}`);

function add(name: string, { host, port, listen, out, json, ...flags }: AddFlags): Promise<void> {
  return withClient(async (client) => {
    const user = userOf(name);
    const nodes = (await namesIn(client, flags.nodes)).map((node) => checkName("node", node));
    if (nodes.length > MAX_NODES)
      throw new UsageError(`a gateway serves at most ${MAX_NODES} nodes, not ${nodes.length}`);
    const hosts = host.flatMap((names) => names.split(","));
    const rootKeys = flags.rootKeys ?? join(client.cluster.home, ROOT_KEYS_FOLDER);
    const keys = await newKeyPair();
    const files = await gatewayFiles(client.cluster.profile, { name, nodes, hosts, port, listen, rootKeys }, keys);
    const folder = resolve(out);
    const made = writeNew(folder, files, "gateway", "name a new folder with --out");
    try {
      await client.ask(verbs.userAdd, {
        name: user,
        key: keys.key,
        allow: flags.nodes,
        accounts: ["nobody"],
        admin: false,
      });
    } catch (error) {
      // A key that the controller does not know could never be revoked.
      for (const path of made) rmSync(path, { recursive: true, force: true });
      throw error;
    }
    if (json) return console.log(JSON.stringify({ name, folder, nodes: nodes.length }));
    console.log(`Wrote the gateway ${name} to ${folder}.`);
    console.error(`
Next, move that folder to ${hosts[0]}, and keep \`ctl broker\` running with it as CTL_HOME.
Copy its cluster.json and ca.pem over those of each node behind it, and restart their agents.`);
  });
}

export function define(program: Command): void {
  const gateway = program
    .command("gateway")
    .description("let a rack or site reach the brokers through one connection")
    .addHelpText("afterAll", EXAMPLES);
  gateway
    .command("add")
    .description("write the folder of a new gateway")
    .argument("<name>")
    .requiredOption("--nodes <nodes>", "the nodes behind it; it gets no other's commands")
    .requiredOption("--host <names...>", "the names or addresses by which they reach it")
    .requiredOption("--out <folder>", "where to write it")
    .option("--port <port>", "its port", parsePort, 4222)
    .option("--listen <address>", "the address that it binds", "0.0.0.0")
    .option("--root-keys <folder>", "the root keys, if they have left CTL_HOME")
    .option("--json", "print JSON Lines")
    .action(add);
  gateway
    .command("revoke")
    .description("cut a gateway off for good")
    .argument("<name>")
    .action((name: string) =>
      withClient(async (client) => void (await client.ask(verbs.userRevoke, { name: userOf(name) }))),
    );
}
