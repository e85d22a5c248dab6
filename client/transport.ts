// The remote process: the one interface behind which the bus, ssh and local execution stand.
import type { wire } from "../proto/messages.ts";
import type { NodeResult } from "./events.ts";
import type { Input } from "./input.ts";
import type { Exchange } from "./messages/exchange.ts";

export interface TerminalSpec {
  /** The value of `TERM`. */
  term: string;
  columns: number;
  rows: number;
  /** By their names in RFC 4254, section 8: `{ VERASE: 127, ECHO: 1 }`. */
  modes?: Readonly<Record<string, number>>;
  /** Standard error is a pipe of its own, not the terminal. */
  separateStderr?: boolean;
}

export interface Limit {
  /** As prlimit names it: `nofile`, `core`, `cpu`. */
  resource: string;
  /** In the kernel's units; `Infinity` for none. */
  soft: number;
  hard: number;
}

export interface ProcessSpec {
  /** A shell line, or an exact argument vector. `["-"]` is the account's login shell, started as a login shell. */
  command: string | readonly string[];
  /** The Unix account. */
  user?: string;
  env?: Readonly<Record<string, string>>;
  cwd?: string;
  /** Ends the whole process tree after this long. */
  timeoutMs?: number;
  /** Without it, the process has pipes. */
  terminal?: TerminalSpec;
  /** Report when the process stops, and let SIGTSTP stop it, as under a shell with job control. */
  jobControl?: boolean;
  umask?: number;
  /** This and the limits are cut to what the account may have. */
  nice?: number;
  limits?: readonly Limit[];
  /** The ssh-agent socket on this machine that the process may use, through `SSH_AUTH_SOCK`. */
  sshAgent?: string;
  /** On the bus, in place of the command: the output of an attempt at a job, from this byte on. */
  jobLog?: { job: string; attempt: string; offset: number; follow: boolean };
  /** On the bus, in place of the command: the agent's built-in benchmark, which prints its score. */
  benchmark?: boolean;
  /** For client/session/, on the bus only: act on a session, in place of running the command. */
  session?: wire.SessionRequest;
  /** For client/top/: an agent sends samples, in place of running the command. */
  watch?: wire.Watch;
}

/** What all processes of a run have in common. */
export interface Launch {
  spec: ProcessSpec;
  /** The number of nodes in the run. */
  size: number;
  /** Without it, standard input is empty. A transport opens its cursors before it reports `started`. */
  input: Input | undefined;
  /** A process that takes no input for this long, while there is some for it, is killed and ends as `lost`. */
  inputStallMs?: number;
  /** The input is so large that nodes had better pass it on to each other. */
  bulkInput?: boolean;
  connectTimeoutMs: number;
  /** Where the processes' connections for messages are led. */
  messages?: Exchange;
  /** Once it is aborted, a process that has not been sent to its node ends as `skipped`. The others go on. */
  halted?: AbortSignal;
}

export type Outcome = Omit<NodeResult, "node" | "rank">;

/** One node of a run, and where its events go. Nothing is reported after `ended`. */
export interface Target {
  node: string;
  rank: number;
  started(): void;
  /** `consumed` is called when the reader has taken the data; a transport bounds what is unconsumed. */
  output(stream: "stdout" | "stderr", data: Uint8Array, consumed: () => void): void;
  /** Only with `jobControl`. SIGCONT resumes it. */
  stopped?(signal: string): void;
  ended(outcome: Outcome): void;
}

/** The processes of one `start`. A process that is told to stop before it has started ends as `skipped`. */
export interface Processes {
  /** Sends a signal, such as `SIGINT`, to each process group. */
  signal(name: string): void;
  /** Ends each process tree. Every target ends within seconds, as `lost` if its node does not answer. */
  kill(): void;
  /** Closes their pipes, and stops following them: no more events need come. */
  hangUp(): void;
  resize?(columns: number, rows: number): void;
  /** This process is about to be suspended. */
  pause?(): void;
}

export interface Transport {
  /** Starts the process on every target at once: the pacer has chosen them. Never throws, and reports no event before it has returned. */
  start(targets: readonly Target[], launch: Launch): Processes;
}

/** The outcome on a node from which no exit status came. */
export function withoutExit(status: Outcome["status"], transport: Outcome["transport"], error: string): Outcome {
  return { status, exitCode: null, signal: null, transport, durationMs: 0, error };
}

export const SKIPPED: Outcome = withoutExit("skipped", null, "stopped before it started");

/** These signals ask a command to end, so after one of them it starts on no further node. */
export function isStopping(signal: string): boolean {
  return ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGKILL"].includes(signal);
}

/** Ends every target with the same outcome, and starts nothing. */
export function refusing(outcome: Outcome): Transport {
  return {
    start(targets) {
      queueMicrotask(() => {
        for (const target of targets) target.ended(outcome);
      });
      return { signal() {}, kill() {}, hangUp() {} };
    },
  };
}
