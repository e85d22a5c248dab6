import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { promisify } from "node:util";
import { CtlError, messageOf } from "../../proto/errors.ts";
import type { DevContext } from "./launch.ts";
import { devPath } from "./state.ts";

/** Ends the nodes' keepers and all that they hold. The agents must have gone, or they could start new ones. */
export async function stopKeepers({ home, executable }: DevContext, nodes: string[]): Promise<void> {
  const stop = async (node: string): Promise<void> => {
    const folder = devPath(home, "nodes", node, "state");
    if (!existsSync(folder)) return;
    try {
      await promisify(execFile)(process.execPath, [executable, "keeper", "--stop", "--state-dir", folder]);
    } catch (error) {
      throw new CtlError(`cannot stop the sessions and jobs of ${node}: ${messageOf(error)}`);
    }
  };
  await Promise.all(nodes.map(stop));
}
