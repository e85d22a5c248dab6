import { type Command, Option } from "commander";
import { prepareBroker, runBroker } from "../../deploy/broker.ts";
import { syncBeside } from "../../deploy/dev/sync.ts";
import { homeFolder } from "../../proto/home.ts";

const EXAMPLES = `
It runs nats-server on the configuration that \`ctl init\` wrote. SIGTERM stops it; SIGHUP reloads that configuration.

Examples:
  ctl broker
  CTL_HOME=/etc/ctl ctl broker`;

export function define(program: Command): void {
  program
    .command("broker")
    .description("run the message broker, in the foreground")
    .addHelpText("after", EXAMPLES)
    .addOption(new Option("--sync-only <what>", "for `ctl dev`, which runs the server itself").hideHelp())
    .action(async ({ syncOnly }: { syncOnly?: string }) => {
      const report = (line: string): void => console.error(`ctl: ${line}`);
      if (syncOnly) return syncBeside(syncOnly, report);
      process.exit(await runBroker(prepareBroker(homeFolder(), report), report));
    });
}
