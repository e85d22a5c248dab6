import type { Command } from "commander";
import { prepareBroker, runBroker } from "../../deploy/broker.ts";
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
    .action(async () => {
      const report = (line: string): void => console.error(`ctl: ${line}`);
      process.exit(await runBroker(prepareBroker(homeFolder(), report), report));
    });
}
