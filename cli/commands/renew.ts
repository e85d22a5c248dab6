import { join } from "node:path";
import { Argument, type Command, InvalidArgumentError, Option } from "commander";
import type { Generation, Site } from "../../deploy/renew/authorities.ts";
import { homeFolder, noCluster, readCluster } from "../../proto/home.ts";
import { isoTime } from "../output/units.ts";

interface Flags {
  rootKeys?: string;
  ca?: Generation;
  days?: number;
  json?: boolean;
}

const MAX_DAYS = 20 * 365;
const BROKER_EXAMPLES = `
Examples:
  ctl renew broker --root-keys /mnt/usb/root-keys        on each broker's host
  ctl renew broker --days 365                            a gateway has its own root-keys/`;
const CA_EXAMPLES = `
Examples:
  ctl renew ca start            1. ca.pem now holds both CAs: copy it to every node, user and head node
  ctl renew broker --ca new     2. on each broker's host; --ca old goes back
  ctl renew ca finish           3. ca.pem now holds the new CA alone: copy it again`;
const NEXT = {
  start:
    "holds the old CA and a new one. Copy it to every node, user and head node; then run `ctl renew broker --ca new`.",
  finish: "holds the new CA alone. Copy it to every node, user and head node, and take a new backup.",
};
const HAND_OUT = "An admin gives a copy to `ctl gateway set NAME --ca`, and runs `ctl deploy` on the gateway's nodes";
const NEXT_ON_GATEWAY = {
  start: `holds the old CA and a new one. ${HAND_OUT}; then run \`ctl renew broker --ca new\` here.`,
  finish: `holds the new CA alone. ${HAND_OUT}.`,
};

function parseDays(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_DAYS) return Number(text);
  throw new InvalidArgumentError(`Give a number from 1 to ${MAX_DAYS}.`);
}

function siteOf({ rootKeys }: Flags): Site {
  const home = homeFolder();
  const cluster = readCluster(home);
  if (!cluster) throw noCluster(home, "controller");
  return { home, cluster, rootKeys: rootKeys ?? join(home, "root-keys") };
}

async function broker(flags: Flags): Promise<void> {
  const { renewBroker } = await import("../../deploy/renew/broker.ts");
  const { validUntil, reloaded, routes } = await renewBroker(siteOf(flags), flags);
  if (flags.json) return console.log(JSON.stringify({ validUntil: isoTime(validUntil), reloaded, routes }));
  const use = reloaded ? "The broker serves it now." : "The broker is not running, and takes it when it starts.";
  const what = routes ? "The new certificate, like the one for the routes," : "The new certificate";
  console.log(`${what} is valid until ${isoTime(validUntil)?.slice(0, 10)}. ${use}`);
}

async function ca(stage: "start" | "finish", flags: Flags): Promise<void> {
  const { finishReplacement, startReplacement } = await import("../../deploy/renew/authorities.ts");
  const site = siteOf(flags);
  await (stage === "start" ? startReplacement(site) : finishReplacement(site));
  const file = join(site.home, "ca.pem");
  const next = site.cluster.gateway ? NEXT_ON_GATEWAY[stage] : NEXT[stage];
  console.log(flags.json ? JSON.stringify({ stage, file }) : `${file} ${next}`);
}

export function define(program: Command): void {
  const renew = program
    .command("renew")
    .description("renew the broker's certificate, or replace the CA, with no downtime")
    .addHelpText("after", `${BROKER_EXAMPLES}\n  ctl renew ca start`);
  const command = (name: string): Command =>
    renew
      .command(name)
      .option("--root-keys <folder>", "where root-keys/ is, if it has been moved")
      .option("--json", "print JSON Lines");
  command("broker")
    .description("give this host's broker or gateway new keys and certificates, those of its routes too")
    .addOption(new Option("--ca <which>", "which CA signs, while one is being replaced").choices(["old", "new"]))
    .option("--days <count>", "how long it lasts (default: 20 years)", parseDays)
    .addHelpText("after", BROKER_EXAMPLES)
    .action(broker);
  command("ca")
    .description("replace the CA, in stages")
    .addArgument(new Argument("<stage>").choices(["start", "finish"]))
    .addHelpText("after", CA_EXAMPLES)
    .action(ca);
}
