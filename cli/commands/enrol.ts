// What `ctl deploy` runs on a node to make its key and store its credential.
import { json } from "node:stream/consumers";
import type { Command } from "commander";
import { answerEnrolment } from "../../deploy/fleet/enrol.ts";
import { homeFolder } from "../../proto/home.ts";

export function define(program: Command): void {
  program
    .command("enrol", { hidden: true })
    .description("the node's side of `ctl deploy`")
    .argument("<NODE>", "this node")
    .addHelpText("after", "\nExample:\n  ctl enrol oss1 < request.json")
    .action(async (node: string) =>
      console.log("ctl-enrol", await answerEnrolment(homeFolder(), node, await json(process.stdin))),
    );
}
