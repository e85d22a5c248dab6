// What running a process on an agentless node needs of ssh, whichever client provides it.
import type { Readable, Writable } from "node:stream";
import { CtlError } from "../../proto/errors.ts";
import type { Relay } from "../messages/relay.ts";
import type { ProcessSpec } from "../transport.ts";

/** One command that the node's login shell runs. */
export interface Channel {
  stdin: Writable;
  stdout: Readable;
  stderr: Readable;
  /** Never rejects. `error` is set if the connection failed or broke, and says how. */
  closed: Promise<{ exitCode: number | null; error?: DialError }>;
  /** Closes the channel without waiting for the command. */
  destroy(): void;
  /** Forwards the relay's socket, if the client can do that only now. Asked for earlier, it might never be removed. */
  forward?(): void;
  /** Absent if the client cannot tell sshd of a new size. */
  resize?(columns: number, rows: number): void;
}

/** What a session has besides its streams. */
export interface Extras extends Pick<ProcessSpec, "terminal"> {
  /** Its first input, which arrives even if this process is suspended while the system's ssh connects. */
  opening?: string;
  /** A socket to forward until the channel is destroyed. The session starts also if that fails. */
  relay?: Relay;
}

/** A node, reached as one account. */
export interface ShellHost {
  /** Several channels may be open at once. Rejects with a `DialError`. */
  exec(line: string, extras?: Extras): Promise<Channel>;
  /** The caller has finished with it. The connection may be kept for the next `dial`. */
  release(): void;
}

export interface DialOptions {
  /** Default: as the ssh configuration says. */
  user?: string;
  /** The ssh-agent socket to forward. */
  sshAgent?: string;
  /** Time spent waiting for a person's answer does not count. */
  timeoutMs: number;
  signal: AbortSignal;
}

export interface Dialer {
  readonly transport: "ssh" | "openssh";
  /** Rejects with a `DialError`. A dialer that connects only in `exec` reports such failures there or in `closed`. */
  dial(node: string, options: DialOptions): Promise<ShellHost>;
  /** Within a run, a dead gateway or a refused password is not tried for each node. The next run tries afresh. */
  forgetFailures(): void;
  /** Ends every connection. */
  close(): Promise<void>;
}

export class DialError extends CtlError {
  override name = "DialError";

  /** `denied`: the node refused our credentials, or we refused its host key. */
  constructor(
    readonly status: "unreachable" | "denied",
    message: string,
  ) {
    super(message);
  }
}
