import { spawnSync } from "node:child_process";
import { resolve } from "node:path";

/** Arguments that override the user's configuration. */
export function settings(...lines: string[]): string[] {
  return lines.flatMap((line) => ["-o", line]);
}

// Versions before 8.7 refuse these.
const RECENT = settings(
  "StdinNull=no",
  "ForkAfterAuthentication=no",
  "SessionType=default",
  // This logs what a host sends in place of its version, which tells a busy one.
  "LogVerbose=*:kex_exchange_identification():*",
);
const PROBE_MS = 10_000;

/** What every ssh of ours is given: a plain session, whatever the configuration wants for interactive use. */
export function commonArguments(configFile: string | undefined): string[] {
  return [
    ...(configFile ? ["-F", configFile] : []),
    ...settings("RemoteCommand=none", "RequestTTY=no", "ClearAllForwardings=yes", "ForwardX11=no", "LogLevel=ERROR"),
    // A wrong password is not tried again: that would lock the account.
    ...settings("NumberOfPasswordPrompts=1"),
    // A node that has died without a word ends as `lost`.
    ...settings("ServerAliveInterval=15"),
    ...(spawnSync("ssh", [...RECENT, "-V"], { stdio: "ignore", timeout: PROBE_MS, killSignal: "SIGKILL" }).status === 0
      ? RECENT
      : []),
  ];
}

/** These go first, since the first value of a setting counts. No byte of input is an escape. */
export const TERMINAL: string[] = settings("RequestTTY=force", "EscapeChar=none");

/** A shared connection would forward its master's agent, or none. */
export function forwarding(socket: string): string[] {
  return settings(`ForwardAgent=${JSON.stringify(resolve(socket).replaceAll("%", "%%"))}`, "ControlPath=none");
}
