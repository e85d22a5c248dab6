import { Command, Option } from "commander";
import { messageOf } from "../../proto/errors.ts";
import { parseCount, parseDuration } from "../../proto/quantities.ts";
import { runLogTrial } from "./log-trial.ts";
import { inSandbox, reasonToSkip, rerunInSandbox } from "./sandbox.ts";
import { runTrial, type Trial } from "./suite.ts";

async function main(): Promise<number> {
  const trial = new Command("npm run chaos --")
    .description("put a cluster under load and faults, and check its history: see docs/faults.md")
    .option("--seed <n>", "decides the faults and the load", parseCount, 1)
    .addOption(new Option("--duration <time>", "of the faults").argParser(parseDuration).default(25_000, "25s"))
    .addOption(new Option("--brokers <n>", "how many").choices(["1", "3"]).default("1"))
    .option("--plant", "break two promises on purpose, to see the checker fail")
    .addOption(
      new Option("--log", "try only the stored state, with one fault after another").conflicts(["brokers", "plant"]),
    )
    .addHelpText("after", "\nExample:\n  npm run chaos -- --seed 7 --duration 5m --brokers 3")
    .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
    .parse()
    .opts<Trial & { log?: boolean }>();
  if (inSandbox()) return (await (trial.log ? runLogTrial : runTrial)(trial)) ? 0 : 1;
  const reason = reasonToSkip();
  if (!reason) return rerunInSandbox();
  console.log(`The fault suite is skipped: ${reason}.`);
  return 0;
}

main().then(process.exit, (error: unknown) => {
  console.error(`chaos: ${messageOf(error)}`);
  process.exit(2);
});
