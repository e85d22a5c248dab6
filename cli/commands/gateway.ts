import { resolve } from "node:path";
import type { Command } from "commander";
import { listGateways, wayThrough } from "../../client/gateways.ts";
import { addressOf } from "../../deploy/address.ts";
import { makeCertificates } from "../../deploy/certificates.ts";
import { checkFree, writeNew } from "../../deploy/files.ts";
import { gatewayFiles } from "../../deploy/gateway.ts";
import { verbs } from "../../proto/api.ts";
import { newKeyPair } from "../../proto/credential.ts";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { isAddress } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { readText } from "../../proto/stored.ts";
import { withClient } from "../connected.ts";
import { type Column, printRows } from "../output/table.ts";
import { parsePort, splitLists } from "./init.ts";

interface AddFlags {
  nodes: string;
  host: string[];
  port: number;
  listen: string;
  out: string;
  json?: boolean;
}

const COLUMNS: Column<{ name: string; servers: string[]; nodes: string }>[] = [
  { title: "GATEWAY", cell: (row) => row.name },
  { title: "ADDRESSES", cell: (row) => row.servers.join(",") },
  { title: "NODES", cell: (row) => row.nodes },
];

const EXAMPLES = `
The cluster must have been made with \`ctl init --gateway-port\`. A gateway's folder gives root on the nodes behind it.

Examples:
  ctl gateway add rack1 --nodes 'r1n[1-40]' --host gw1 --out rack1
  ctl gateway set rack1 --nodes 'r1n[1-48]'
  ctl gateway ls
  ctl gateway revoke rack1`;

const ADVICE = "name a new folder with --out";

function add(name: string, { host, port, out, json, ...flags }: AddFlags): Promise<void> {
  return withClient(async (client) => {
    const cluster = client.profile;
    if (!cluster.uplinks?.length) {
      throw new UsageError(
        "this cluster admits no gateways: that takes --gateway-port, which `ctl init` and `ctl restore` have",
      );
    }
    const hosts = splitLists(host);
    const [folder, listen] = [resolve(out), addressOf(flags.listen, port)];
    const servers = hosts.map((each) => addressOf(each, port));
    checkFree(folder, ["broker", "root-keys", "ca.pem", "cluster.json"], "gateway", ADVICE);
    const certificates = await makeCertificates(hosts, "ctl gateway CA");
    const { key, seed } = await newKeyPair();
    const gateway = { name, key, servers, ca: certificates.ca, nodes: await client.resolveForController(flags.nodes) };
    const issued = await client.ask(verbs.gatewayAdd, gateway);
    try {
      const files = await gatewayFiles({ cluster, way: wayThrough(gateway), listen, certificates, issued, seed });
      writeNew(folder, files, "gateway", ADVICE);
    } catch (error) {
      throw new CtlError(
        `${messageOf(error)}. The gateway is enrolled: \`ctl gateway revoke ${name}\`, and add it again`,
      );
    }
    if (json) return console.log(JSON.stringify({ name, folder, servers }));
    console.log(`Wrote the gateway ${name} to ${folder}.`);
    console.error(`
Next, move that folder to /etc/ctl on ${hosts[0]}, and keep \`ctl broker\` running there.
Then \`ctl deploy\` points its nodes at it, and so do \`ctl node add\` and new join tokens.`);
  });
}

function set(name: string, { nodes, address, ca }: { nodes?: string; address?: string[]; ca?: string }): Promise<void> {
  if (!nodes && !address && !ca) throw new UsageError("say what to change, with --nodes, --address or --ca");
  const servers = splitLists(address ?? []);
  const bad = servers.find((each) => !isAddress(each));
  if (bad !== undefined) throw new UsageError(`${JSON.stringify(bad)} is no address: write it as gw1:4222`);
  const text = ca && readText(ca);
  if (text === "") throw new UsageError(`${ca} is empty: name a copy of the gateway's ca.pem`);
  return withClient(async (client) => {
    const resolved = nodes ? await client.resolveForController(nodes) : "";
    await client.ask(verbs.gatewaySet, new wire.Gateway({ name, nodes: resolved, servers, ca: text ?? "" }));
    console.error(
      `Changed ${name}. Run \`ctl deploy\` on the nodes that this concerns, and make their join tokens anew.`,
    );
  });
}

function list({ json }: { json?: boolean }): Promise<void> {
  return withClient(async (client) => {
    const rows = (await listGateways(client)).map(({ name, servers, nodes }) => ({ name, servers, nodes }));
    await printRows(COLUMNS, rows, json);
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
    .requiredOption("--nodes <nodes>", "the nodes behind it; it can neither hear nor speak for any other")
    .requiredOption("--host <names...>", "the names or addresses by which they reach it")
    .requiredOption("--out <folder>", "where to write it")
    .option("--port <port>", "its port", parsePort, 4222)
    .option("--listen <address>", "the address that it binds", "0.0.0.0")
    .option("--json", "print JSON Lines")
    .action(add);
  gateway
    .command("set")
    .description("change a gateway's nodes, or what they are told of it")
    .argument("<name>")
    .option("--nodes <nodes>", "all the nodes behind it")
    .option("--address <host:port...>", "where they reach it")
    .option("--ca <file>", "a copy of its ca.pem, after `ctl renew ca` on its host")
    .action(set);
  gateway.command("ls").description("show the gateways").option("--json", "print JSON Lines").action(list);
  gateway
    .command("revoke")
    .description("cut a gateway off for good")
    .argument("<name>")
    .action((name: string) => withClient(async (client) => void (await client.ask(verbs.gatewayRevoke, { name }))));
}
