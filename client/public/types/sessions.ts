import type { NodeResult } from "../../events.ts";
import type { RunEvent } from "./operations.ts";
import type { Command, ReachOptions, Targets } from "./options.ts";

/** What `Sessions.start` takes. */
export interface SessionStartOptions extends ReachOptions {
  /** By which it is found again. */
  name: string;
  /** Variables, in addition to the account's own. */
  env?: Readonly<Record<string, string>>;
  /** Default: the account's home. */
  cwd?: string;
}

/** Which part of a session. */
export interface SessionOptions {
  /** Default: all its nodes. */
  targets?: Targets;
}

/** What `Sessions.logs` takes. */
export interface SessionLogOptions extends SessionOptions {
  /** Go on until the session ends. This needs an agent. */
  follow?: boolean;
}

/** A session on one of its nodes. */
export interface SessionInfo {
  /** The session's name. */
  name: string;
  /** The user who started it. */
  owner: string;
  /** The node's name. */
  node: string;
  /** `lost`: it is gone, and left no status. `unknown`: the node could not be asked. */
  state: "running" | "exited" | "lost" | "unknown";
  /** Null if it has not exited. */
  exitCode: number | null;
  /** The signal that ended it, such as `SIGTERM`. */
  signal: string | null;
  /** Why the state is `lost` or `unknown`. */
  error: string | null;
}

/** Terminals that outlive the connection. An admin names another user's as `OWNER/NAME`. */
export interface Sessions {
  /** Starts one on each node. A result is `ok` once the session is there. */
  start(targets: Targets, command: Command, options: SessionStartOptions): Promise<NodeResult[]>;
  /** Those that the caller may see, or the one named. */
  list(name?: string): Promise<SessionInfo[]>;
  /** Types `text` as it is: add `\r` for Enter. */
  send(name: string, text: string | Uint8Array, options?: SessionOptions): Promise<NodeResult[]>;
  /** What the terminals have shown. Each node's `ended` says whether it could be read. */
  logs(name: string, options?: SessionLogOptions): AsyncIterable<RunEvent>;
  /** Ends the processes and frees the name. Logs and statuses stay. */
  kill(name: string, options?: SessionOptions): Promise<NodeResult[]>;
  /** Drops what is left of a session that has ended. */
  remove(name: string, options?: SessionOptions): Promise<NodeResult[]>;
}
