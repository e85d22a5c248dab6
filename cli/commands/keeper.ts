import { resolve } from "node:path";
import { type Command, Option } from "commander";
import { parseDuration } from "../../proto/quantities.ts";

interface Flags {
  stateDir: string;
  idle: number;
  stop?: boolean;
  repair?: boolean;
}

async function keep({ stateDir, idle, stop, repair }: Flags): Promise<void> {
  if (repair) {
    const { repairJournal } = await import("../../agent/keeper/repair.ts");
    return void process.stdout.write(`${repairJournal(resolve(stateDir))}\n`);
  }
  if (stop) {
    const { stopKeeper } = await import("../../agent/keeper/stop.ts");
    return stopKeeper(stateDir);
  }
  const { startKeeper } = await import("../../agent/keeper/serve.ts");
  // The agent that reads these may be gone by now.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  if (await startKeeper(resolve(stateDir), idle)) process.stdout.write("ready\n");
}

export function define(program: Command): void {
  program
    .command("keeper", { hidden: true })
    .description("hold this node's sessions and jobs; the agent starts it when it is needed")
    .requiredOption("--state-dir <folder>", "the agent's state folder")
    .option("--stop", "end the running keeper, and every process that it holds")
    .addOption(new Option("--repair", "set a damaged journal aside, and keep what can be read of it").conflicts("stop"))
    .addOption(
      new Option("--idle <duration>", "exit after this long with nothing to do")
        .env("CTL_KEEPER_IDLE")
        .argParser(parseDuration)
        .default(30_000, "30s"),
    )
    .addHelpText("after", "\nExample:\n  ctl keeper --stop --state-dir /etc/ctl/state")
    .action(keep);
}
