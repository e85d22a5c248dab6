// What a run tells its caller.

/**
 * `unreachable`: surely never started. `lost`: may have run. `failed`: a non-zero exit, a signal, or it could not
 * start. `skipped`: the run was stopped before this node's turn.
 */
export type Status = "ok" | "failed" | "timeout" | "unreachable" | "lost" | "denied" | "skipped";

/** `ssh` is the client in this process, and `openssh` the system's. */
export type TransportName = "bus" | "ssh" | "openssh" | "local";

/** How a run ended on one node. Every target gets exactly one. */
export interface NodeResult {
  /** The node's name. */
  node: string;
  /** From 0, in node-set order. */
  rank: number;
  /** Only `ok` is a success. */
  status: Status;
  /** The command's own; 126 or 127 if it could not start; null if it did not exit. */
  exitCode: number | null;
  /** The signal that ended it, such as `SIGTERM`. */
  signal: string | null;
  /** Null if none was tried. */
  transport: TransportName | null;
  /** How long the command ran. */
  durationMs: number;
  /** The cause, where the exit code or signal does not tell it. */
  error: string | null;
}

/** Per node they come in this order, and `ended` always comes, last. */
export type RunEvent =
  | { type: "started"; node: string; rank: number }
  | { type: "output"; node: string; rank: number; stream: "stdout" | "stderr"; data: Uint8Array }
  | { type: "stopped"; node: string; rank: number; signal: string }
  | { type: "ended"; node: string; rank: number; result: NodeResult };

/** A command under way on a set of nodes. Reading its events slowly slows the command down. */
export interface Run extends AsyncIterable<RunEvent> {
  /** The targets, by rank. */
  readonly nodes: readonly string[];
  /** Sends a signal, such as `SIGINT`, to each process group. */
  signal(name: string): void;
  /** Ends each process tree at once. */
  kill(): void;
}
