import { once } from "node:events";
import { Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../../proto/errors.ts";
import { parseCount, parseDuration } from "../../proto/quantities.ts";
import { cannotMount } from "../support/disk.ts";
import { runLogTrial } from "./log-trial.ts";
import { hasNftables } from "./network.ts";
import { inSandbox, reasonToSkip, spawnInSandbox } from "./sandbox.ts";
import { KINDS, type Kind, POWER_CUTS } from "./schedule.ts";
import { runSeeds } from "./seeds.ts";
import { runTrial, type Trial } from "./suite.ts";

const MAX_SEEDS = 10_000;

function parseKinds(text: string): Kind[] {
  return [...new Set(text.split(","))].map((word) => {
    const kind = KINDS.find((known) => known === word);
    if (!kind) throw new InvalidArgumentError(`The kinds are ${KINDS.join(", ")}.`);
    return kind;
  });
}

function parseSeeds(text: string): number[] {
  const seeds = text.split(",").flatMap((range) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
    const length = Number(last) - Number(first) + 1;
    if (length >= 1 && length <= MAX_SEEDS) return Array.from({ length }, (_, index) => Number(first) + index);
    throw new InvalidArgumentError(`Write as in 1-20 or 3,5,8, with at most ${MAX_SEEDS} in a range.`);
  });
  return [...new Set(seeds)];
}

/** What this machine lacks for some of these kinds. */
function lacks(kinds: Kind[]): string[] {
  const wants = (some: readonly Kind[]): boolean => some.some((kind) => kinds.includes(kind));
  return [
    wants(POWER_CUTS) && cannotMount && "there are no power cuts: they need loop devices and mkfs.ext4 (e2fsprogs)",
    wants(["partition", "deafen"]) && !hasNftables() && "partitions take the link down: nftables does not work",
  ].filter((lack) => lack !== false);
}

async function main(): Promise<number> {
  const options = new Command("npm run chaos --")
    .description("put a cluster under load and faults, and check its history: see docs/faults.md")
    .option("--seed <n>", "decides the faults and the load", parseCount, 1)
    .option("--seeds <list>", "one trial for each, as in 1-20", parseSeeds)
    .option("--parallel <n>", "how many of those at once", parseCount, 1)
    .addOption(new Option("--duration <time>", "of the faults").argParser(parseDuration).default(25_000, "25s"))
    .addOption(new Option("--brokers <n>", "how many").choices(["1", "3"]).default("1"))
    .addOption(
      new Option("--faults <kinds>", `only these of ${KINDS.join(", ")}`).argParser(parseKinds).default(KINDS, "all"),
    )
    .option("--plant", "break two promises on purpose, to see the checker fail")
    .addOption(
      new Option("--log", "try only the stored state, with one fault after another").conflicts([
        "brokers",
        "plant",
        "faults",
        "seeds",
      ]),
    )
    .addHelpText(
      "after",
      "\nExamples:\n  npm run chaos -- --seed 7 --duration 5m --brokers 3\n  npm run chaos -- --seeds 1-20 --faults head-cut,snapshot-cut",
    )
    .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
    .parse()
    .opts<Trial & { log?: boolean; seeds?: number[]; parallel: number }>();
  const trial = { ...options, faults: options.faults.filter((kind) => !(cannotMount && POWER_CUTS.includes(kind))) };
  if (inSandbox()) return (await (trial.log ? runLogTrial : runTrial)(trial)) ? 0 : 1;
  const reason = reasonToSkip();
  const shortfalls = reason ? [`it cannot run: ${reason}`] : trial.log ? [] : lacks(options.faults);
  for (const shortfall of shortfalls) console.error(`chaos: ${shortfall}`);
  if (shortfalls.length > 0 && process.env.CI === "true") return 2;
  if (reason) return 0;
  // Inside, --seeds means nothing, and the last --seed counts.
  const args = process.argv.slice(2);
  if (trial.seeds) return runSeeds(trial, args, trial.seeds, Math.max(trial.parallel, 1));
  const [status] = await once(spawnInSandbox(args, "inherit"), "exit");
  return status ?? 2;
}

main().then(process.exit, (error: unknown) => {
  console.error(`chaos: ${messageOf(error)}`);
  process.exit(2);
});
