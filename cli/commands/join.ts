// The part of `ctl agent --join` that comes before the agent.
import { hostname } from "node:os";
import { joinCluster } from "../../deploy/fleet/join.ts";
import { homeFolder } from "../../proto/home.ts";

export function joinAs(name: string | undefined, tokenFile: string): Promise<void> {
  const node = name ?? hostname().replace(/\..*/, "");
  return joinCluster(tokenFile, homeFolder(), node, (reason) => console.error(`ctl: waiting to join: ${reason}`));
}
