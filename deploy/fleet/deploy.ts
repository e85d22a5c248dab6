// Installs or upgrades the agent on many nodes.
import type { Client } from "../../client/client.ts";
import { chooseWay, listWays } from "../../client/gateways.ts";
import { type Pacing, waveSize } from "../../client/pacer.ts";
import type { Reach } from "../../client/reach.ts";
import type { Selection } from "../../client/targets.ts";
import { UsageError } from "../../proto/errors.ts";
import { checkName } from "../../proto/names.ts";
import { enrol, move } from "./enrol.ts";
import { type Change, type DeployResult, Fleet } from "./fleet.ts";
import { Payload } from "./payload.ts";
import { type RestartOptions, restart } from "./restart.ts";
import { preamble } from "./scripts.ts";
import { stage, survey } from "./stage.ts";

export interface DeployOptions extends RestartOptions {
  /** The folder of the package to install. */
  root: string;
  reach: Reach;
  /** Where on each node; `%h` is its name. */
  prefix?: string;
  /** The Node executable for nodes that have none. Default: the one that is running. */
  runtime?: string;
  /** Of the upgrades. */
  batch: NonNullable<Pacing["batch"]>;
  onStep(doing: string, nodes: string[]): void;
}

export async function deploy(
  client: Client,
  selection: Selection,
  options: DeployOptions,
): Promise<{ version: string; results: DeployResult[] }> {
  const asked = [...(await client.resolve(selection))].map((node) => checkName("node", node));
  if (asked.length === 0) throw new UsageError("the node set is empty: there is no node to deploy to");
  const payload = new Payload(options.root);
  const wayOf = chooseWay(client.profile, await listWays(client));
  const fleet = new Fleet(client, options.reach, preamble(options.prefix, payload.id), wayOf);
  const places = await fleet.locate(asked);
  const nodes = [...places.keys()];
  const where = (test: (node: string) => unknown): string[] => fleet.open(nodes).filter(test);
  const announce = (doing: string, some: string[]): string[] => {
    if (some.length > 0) options.onStep(doing, some);
    return some;
  };
  for (const node of where((node) => places.get(node)?.denied)) fleet.fail(node, "outside your grant", "denied");

  const surveys = await survey(fleet, nodes);
  const currentOn = (node: string): string | undefined => surveys.get(node)?.current;
  const mustMove = (node: string): boolean => {
    const found = surveys.get(node);
    return Boolean(places.get(node)?.enrolled && found?.hasCredential && found.gateway !== wayOf(node).gateway);
  };
  for (const node of where((node) => places.get(node)?.instance)) {
    if (currentOn(node) === payload.id && !mustMove(node)) fleet.succeed(node, "unchanged");
    else if (!currentOn(node)) {
      fleet.fail(
        node,
        "its agent is up, but is not installed under this prefix: give the --prefix of the first deploy",
      );
    }
  }
  announce(
    `copying ${payload.id} to`,
    where((node) => !surveys.get(node)?.hasVersion),
  );
  await stage(fleet, surveys, payload, options.runtime);
  const strangers = where((node) => !places.get(node)?.enrolled);
  await enrol(
    fleet,
    strangers,
    where((node) => places.get(node)?.enrolled && !surveys.get(node)?.hasCredential),
  );

  const changeOf = (node: string): Change => {
    if (currentOn(node) !== payload.id) return currentOn(node) ? "upgraded" : "installed";
    return mustMove(node) ? "moved" : "started";
  };
  const change = async (doing: string, some: string[]): Promise<void> => {
    await move(fleet, announce(doing, some).filter(mustMove));
    await restart(fleet, fleet.open(some), changeOf, options);
  };
  await change(
    "starting",
    where((node) => changeOf(node) !== "upgraded" && !places.get(node)?.instance),
  );
  const upgrades = fleet.open(nodes);
  const size = waveSize(options.batch, upgrades.length);
  for (let done = 0; done < upgrades.length; done += size) {
    const wave = upgrades.slice(done, done + size);
    await change(wave.every((node) => changeOf(node) === "moved") ? "moving" : "upgrading", wave);
    const failed = wave.find((node) => fleet.results.get(node)?.status !== "ok");
    if (!failed) continue;
    for (const node of fleet.open(upgrades)) fleet.fail(node, `the rollout stopped at ${failed}`, "skipped");
    break;
  }
  return { version: payload.id, results: nodes.flatMap((node) => fleet.results.get(node) ?? []) };
}
