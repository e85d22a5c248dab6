import { setTimeout as delay } from "node:timers/promises";
import { type Labels, Sheet } from "../../proto/metrics.ts";
import { VERSION } from "../../proto/version.ts";
import type { Held, Keeper } from "../keeper/client.ts";
import { measureScore } from "../score.ts";
import { addFilesystems } from "./filesystems.ts";
import type { Sources } from "./index.ts";
import { addSystem } from "./system.ts";

const KEEPER_PATIENCE_MS = 2000;

let score: number | undefined;
/** A keeper that hangs is not asked again meanwhile. */
let listing: Promise<Held[] | undefined> | undefined;

async function addHeld(sheet: Sheet, keeper: Keeper): Promise<void> {
  listing ??= keeper
    .list()
    // The failure shows as ctl_agent_keeper_error.
    .catch(() => undefined)
    .finally(() => {
      listing = undefined;
    });
  const held = await Promise.race([listing, delay(KEEPER_PATIENCE_MS, undefined)]);
  sheet.gauge("ctl_agent_keeper_error", "1 if the node's jobs and sessions could not be listed.", held ? 0 : 1);
  if (!held) return;
  const byState = (kind: Held["kind"]): [Labels, number][] =>
    ["running", "stopped"].map((state) => [
      { state },
      held.filter((each) => each.kind === kind && each.state === state).length,
    ]);
  sheet.gauge("ctl_agent_jobs", "Jobs on the node that have not ended.", byState("job"));
  sheet.gauge("ctl_agent_sessions", "Sessions on the node that have not ended.", byState("session"));
}

function addAgent(sheet: Sheet, { runs, link }: Sources): void {
  const { user, system } = process.cpuUsage();
  const outcomes = Object.entries(runs.ended).map(([outcome, count]): [Labels, number] => [{ outcome }, count]);
  sheet.gauge("ctl_agent_build_info", "The agent's version.", [[{ version: VERSION }, 1]]);
  sheet.gauge("ctl_agent_start_time_seconds", "When the agent started, since 1970.", performance.timeOrigin / 1000);
  sheet.counter("ctl_agent_cpu_seconds_total", "CPU time of the agent itself.", (user + system) / 1e6);
  sheet.gauge("ctl_agent_resident_memory_bytes", "Memory of the agent itself.", process.memoryUsage.rss());
  sheet.gauge("ctl_agent_runs_active", "Runs under way.", runs.active);
  sheet.counter("ctl_agent_runs_total", "Runs that have ended.", outcomes);
  sheet.gauge("ctl_agent_bus_connected", "1 while the agent is connected to the broker.", link?.connected ? 1 : 0);
  sheet.counter("ctl_agent_bus_reconnects_total", "Reconnections to the broker.", link?.reconnects ?? 0);
}

export async function scrape(sources: Sources): Promise<string> {
  const sheet = new Sheet();
  // Before the other work, whose CPU time would lower it.
  score ??= await measureScore();
  addSystem(sheet);
  sheet.gauge("ctl_node_benchmark_score", "One core's speed in the built-in benchmark. Larger is faster.", score);
  addAgent(sheet, sources);
  await Promise.all([addFilesystems(sheet), sources.keeper && addHeld(sheet, sources.keeper)]);
  return sheet.text();
}
