import { Door, turnAway } from "../proto/door.ts";
import type { AgentTunnel } from "./tunnel.ts";

// One socket serves all runs, and runs that follow each other need not make it again.
const door = new Door({ shared: true, lingerMs: 10_000 });

export interface MessageAccess {
  env: Record<string, string>;
  revoke(): void;
}

/** Lets the process that gets `env` reach the other ranks, through its run's tunnel. */
export function openMessages(tunnel: AgentTunnel): MessageAccess {
  const { token, revoke } = door.admit((socket) => {
    if (tunnel.full) turnAway(socket, "full", "this rank has too many connections open");
    else tunnel.attach(socket, true);
  });
  return { env: { CTL_MSG_SOCKET: door.listen(), CTL_MSG_TOKEN: token }, revoke };
}
