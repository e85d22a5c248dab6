// One wave: each node changes to the staged version by itself, and is then asked how that went.
import { setTimeout as delay } from "node:timers/promises";
import { CtlError } from "../../proto/errors.ts";
import { newId } from "../../proto/names.ts";
import type { Change, Fleet } from "./fleet.ts";
import { outcomeScript, switchScript } from "./scripts.ts";

export interface RestartOptions {
  /** How long a new agent has to come up. */
  timeoutMs: number;
  /** Whether a first installation may use systemd. */
  systemd: boolean;
}

const POLL_MS = 500;
// For stopping two agents that do not want to.
const SLACK_SECONDS = 45;

/** The instance of each agent that is up. Undefined while the controller does not answer. */
async function instances(fleet: Fleet, nodes: string[]): Promise<Map<string, string> | undefined> {
  try {
    return new Map([...(await fleet.locate(nodes))].map(([node, { instance }]) => [node, instance ?? ""]));
  } catch (error) {
    if (error instanceof CtlError) return undefined;
    throw error;
  }
}

export async function restart(
  fleet: Fleet,
  nodes: string[],
  changeOf: (node: string) => Change,
  options: RestartOptions,
): Promise<void> {
  if (nodes.length === 0) return;
  const before = await instances(fleet, nodes);
  if (!before) {
    for (const node of nodes) fleet.fail(node, "the controller does not answer, so no agent could come up", "skipped");
    return;
  }
  const attempt = newId();
  const seconds = Math.ceil(options.timeoutMs / 1000);
  const patience = 2 * seconds + SLACK_SECONDS;
  const script = switchScript(attempt, seconds, options.systemd);
  await fleet.step(nodes, { name: "switch", script });
  // A node that was lost may have begun.
  for (const node of nodes) if (fleet.results.get(node)?.status === "lost") fleet.results.delete(node);
  const deadline = performance.now() + patience * 1000;
  for (let isLast = false; !isLast && fleet.open(nodes).length > 0; await delay(POLL_MS)) {
    isLast = performance.now() > deadline;
    const now = await instances(fleet, fleet.open(nodes));
    // The old agent would take the question with it.
    const canAnswer = (node: string): boolean =>
      !before.get(node) || ![undefined, "", before.get(node)].includes(now?.get(node));
    const waits = isLast ? 0 : patience;
    const question = { name: "outcome", script: outcomeScript(attempt, waits), mayBeAway: true, waitsMs: waits * 1000 };
    for (const [node, outcome] of await fleet.step(isLast ? nodes : nodes.filter(canAnswer), question)) {
      if (outcome === "ok") fleet.succeed(node, changeOf(node));
      else fleet.fail(node, outcome);
    }
  }
  for (const node of fleet.open(nodes)) fleet.fail(node, "no agent came back: see switch.log under the prefix", "lost");
}
