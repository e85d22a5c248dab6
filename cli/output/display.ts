import type { NodeResult, RunEvent } from "../../client/events.ts";

export type OutputEvent = Extract<RunEvent, { type: "output" }>;

/** One way to show a run. Each call is awaited before the next, which is what slows a command to its reader's pace. */
export interface Display {
  output(event: OutputEvent): Promise<void>;
  ended(result: NodeResult): Promise<void>;
  /** Every node has ended. */
  finish?(): Promise<void>;
  /** Called last, however the run went. */
  close?(): Promise<void>;
}

/** For the layouts that compare lines, and so hold each one whole. */
export const MAX_LINE_BYTES = 64 * 1024 * 1024;
export const NEWLINE = 0x0a;
