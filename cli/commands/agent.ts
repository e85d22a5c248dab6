import { join, resolve } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { type Command, Option } from "commander";
import { parseResources } from "../../agent/jobs/resources.ts";
import { UsageError } from "../../proto/errors.ts";
import { homeFolder, requireProfile } from "../../proto/home.ts";
import { type EndpointFlags, endpointOf } from "../../proto/http-endpoint.ts";
import { parseCount, parseDuration } from "../../proto/quantities.ts";
import { announceReady } from "../../proto/ready.ts";
import { addMetricsOptions } from "../metrics-flags.ts";

// Saying goodbye needs the broker, which may be the very thing that is gone.
const STOP_MS = 1000;

interface Flags extends EndpointFlags {
  grace: number;
  maxRuns: number;
  relay: boolean;
  logLevel: string;
  stateDir?: string;
  resource?: string[];
  join?: string;
  name?: string;
}

async function serve({
  grace,
  maxRuns,
  relay,
  logLevel,
  stateDir,
  resource,
  join: tokenFile,
  name,
  ...flags
}: Flags): Promise<void> {
  const endpoint = endpointOf(flags);
  const resources = parseResources(resource ?? []);
  if (tokenFile !== undefined) await (await import("./join.ts")).joinAs(name, tokenFile);
  else if (name !== undefined) throw new UsageError("--name goes with --join: otherwise the credential names the node");
  const profile = requireProfile(homeFolder(), "node");
  const { default: pino } = await import("pino");
  const { startAgent } = await import("../../agent/agent.ts");
  const { tuneAgent } = await import("../../agent/tuning.ts");
  const stderr = pino.destination({ fd: 2, sync: true });
  const log = pino({ level: logLevel, base: { node: profile.credential.name } }, stderr);
  const options = { profile, log, graceMs: grace, stateDir: resolve(stateDir || join(homeFolder(), "state")) };
  const agent = await startAgent({
    ...options,
    maxRuns,
    relay,
    resources,
    endpoint,
    onReady: announceReady,
    tune: tuneAgent,
  });
  const stopped = new Promise<undefined>((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"]) process.once(signal, () => resolve(undefined));
  });
  const failure = await Promise.race([agent.failure, stopped]);
  if (failure) log.fatal(failure.message);
  await Promise.race([Promise.allSettled([agent.stop()]), delay(STOP_MS)]);
  process.exit(failure ? 1 : 0);
}

export function define(program: Command): void {
  const command = program
    .command("agent")
    .description("run this node's agent in the foreground")
    .addOption(
      new Option("--join <file>", "enrol with this token, unless CTL_HOME has a working credential").env("CTL_JOIN"),
    )
    .addOption(
      new Option("--name <name>", "the name to join as (default: the host name, up to its first dot)").env(
        "CTL_JOIN_NAME",
      ),
    )
    .addOption(
      new Option("--grace <duration>", "close a command's pipes once its ctl has been silent this long")
        .env("CTL_AGENT_GRACE")
        .argParser(parseDuration)
        .default(30_000, "30s"),
    )
    .addOption(
      new Option("--max-runs <count>", "refuse commands past this many at once; one user may have a quarter")
        .env("CTL_AGENT_MAX_RUNS")
        .argParser(parseCount)
        .default(2048),
    )
    .addOption(
      new Option("--no-relay", "take every push from the broker, and open no port for other nodes").env(
        "CTL_AGENT_NO_RELAY",
      ),
    )
    .addOption(
      new Option("--state-dir <folder>", "where sessions and jobs are recorded (default: state/ in CTL_HOME)").env(
        "CTL_STATE_DIR",
      ),
    )
    .addOption(
      new Option("--resource <name=count>", "declare something that jobs can ask for; repeat it, or use commas")
        .env("CTL_RESOURCES")
        .argParser((text, earlier: string[] = []) => [...earlier, text]),
    )
    .addOption(
      new Option("--log-level <level>", "how much to log")
        .env("CTL_LOG_LEVEL")
        .choices(["debug", "info", "warn", "error"])
        .default("info"),
    )
    .addHelpText(
      "after",
      "\nExamples:\n  CTL_HOME=/etc/ctl ctl agent    # the folder that `ctl node add` wrote for it\n  ctl agent --join /etc/ctl-token --name worker7\n  ctl agent --resource gpu=4 --resource fpga=1\n  ctl agent --metrics 9465",
    )
    .action(serve);
  addMetricsOptions(command, "/metrics");
}
