import type { NodeResult } from "../../events.ts";
import type { WaitOptions } from "./options.ts";

/** Whose event it is. */
export interface NodeEvent {
  /** The node's name. */
  node: string;
  /** From 0, in node-set order. */
  rank: number;
}

/** The node has been reached. A node that was not gets only `ended`. */
export interface ConnectedEvent extends NodeEvent {
  type: "connected";
}

/** The command or copy has begun on the node. */
export interface StartedEvent extends NodeEvent {
  type: "started";
}

/** Bytes that the command wrote. A piece may end within a line or a character. */
export interface OutputEvent extends NodeEvent {
  type: "output";
  /** Order is kept within each stream. */
  stream: "stdout" | "stderr";
  /** Never empty. */
  data: Uint8Array;
}

/** How far a copy is. A slow reader gets only the latest. */
export interface ProgressEvent extends NodeEvent {
  type: "progress";
  /** For a pull, received from this node. For a push, sent so far of the one stream that the nodes share. */
  bytes: number;
  /** Null for a pull, whose size is not known beforehand. */
  totalBytes: number | null;
}

/** Contact has broken off, and the work may or may not have been done. `ended` follows, with the status `lost`. */
export interface LostEvent extends NodeEvent {
  type: "lost";
  /** The cause. */
  error: string;
}

/** The last event of each node. It always comes. */
export interface EndedEvent<Result = NodeResult> extends NodeEvent {
  type: "ended";
  /** How it ended. */
  result: Result;
}

/** For each node they come in this order. Later versions may add types: pass over those you do not know. */
export type RunEvent = ConnectedEvent | StartedEvent | OutputEvent | LostEvent | EndedEvent;

/** As `RunEvent`, for a copy. Every `ended` comes when the whole copy is over. */
export type CopyEvent = ConnectedEvent | StartedEvent | ProgressEvent | LostEvent | EndedEvent<CopyResult>;

/** How a command ended on one node, with the first `maxOutputBytes` of each stream. */
export interface RunResult extends NodeResult {
  /** As UTF-8. */
  stdout: string;
  /** As UTF-8. */
  stderr: string;
  /** Exactly as written. */
  stdoutBytes: Uint8Array;
  /** Exactly as written. */
  stderrBytes: Uint8Array;
  /** Output past `maxOutputBytes`, which is missing above. Events are never cut. */
  droppedBytes: number;
}

/** How a copy ended on one node. */
export interface CopyResult extends NodeResult {
  /** Files and links written. */
  files: number;
  /** Their size. */
  bytes: number;
  /** Files and links that were there already. */
  unchanged: number;
}

/** Work under way on a set of nodes. One loop may read its events; leaving that loop does not end the work. */
export interface Operation<Event, Result> extends AsyncIterable<Event> {
  /** The targets, by rank. */
  readonly nodes: readonly string[];
  /** One for each node, by rank, whether or not the events are read. A node's failure is a result, not a rejection. */
  readonly results: Promise<Result[]>;
  /** The same as `results`. */
  wait(): Promise<Result[]>;
  /** As `results`, but undefined if the time runs out first. */
  wait(options: WaitOptions): Promise<Result[] | undefined>;
}

/** A command under way. Reading its events slowly slows the command down. */
export interface Run extends Operation<RunEvent, RunResult> {
  /** Sends a signal, such as `SIGINT`, to each process group. An unknown name throws a `UsageError`. */
  signal(name: string): void;
  /** Ends each process tree at once, and starts no more. */
  kill(): void;
}

/** A push or pull under way. */
export type Copy = Operation<CopyEvent, CopyResult>;
