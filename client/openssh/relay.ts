// The system's ssh as the carrier of a run's messages.
import { execFile, spawn } from "node:child_process";
import type { Relay } from "../messages/relay.ts";
import type { Channel } from "../shell/host.ts";
import { ANY_KEY } from "../ssh/config-file.ts";
import type { Settings } from "../ssh/settings.ts";
import { settings } from "./settings.ts";

const FORWARDS = ["localforward", "remoteforward", "dynamicforward", "tunnel"];

export interface Session {
  relay: Relay;
  /** What the configuration says of the node. */
  configured: Settings;
  /** The arguments that name the node. */
  args: string[];
  timeoutMs: number;
}

/** `start` puts its arguments first. The session starts whether or not the socket can be forwarded. */
export async function startRelayed(session: Session, start: (first: string[]) => Promise<Channel>): Promise<Channel> {
  const { relay, configured, args, timeoutMs } = session;
  const maySet = (key: string): boolean =>
    configured.undecided.some(({ setting }) => setting.key === key || setting.key === ANY_KEY) ||
    !/^(no|none)$/i.test(configured.first.get(key)?.values[0] ?? "no");
  // ssh cannot forward our socket and leave out the ports that the configuration names.
  const socket = FORWARDS.some(maySet) ? "" : relay.listen();
  if (!socket) return start([]);
  const forward = [...settings("ClearAllForwardings=no", "ExitOnForwardFailure=no"), "-R", `${relay.path}:${socket}`];
  if (!maySet("controlpath")) return start(forward);
  // Asked for with the session, a refused forwarding would make ssh leave the shared connection and log in again.
  const channel = await start([]);
  const order = (verb: string): string[] => ["-O", verb, ...forward, ...args];
  const failure = await new Promise((resolve) => execFile("ssh", order("forward"), { timeout: timeoutMs }, resolve));
  if (failure) return channel;
  const destroy = (): void => {
    // If this fails, the forwarding ends with the shared connection.
    spawn("ssh", order("cancel"), { stdio: "ignore" })
      .on("error", () => {})
      .unref();
    channel.destroy();
  };
  return { ...channel, destroy };
}
