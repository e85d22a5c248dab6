// What happened, in one order. The suite and the commands append to the same file, so no clocks are compared.
import { appendFileSync, readFileSync } from "node:fs";
import type { NodeResult } from "../../client/events.ts";
import type { Job } from "../../client/jobs/records.ts";
import type { Lines } from "./lines.ts";
import type { Fault } from "./schedule.ts";

export type Work = "run" | "job" | "copy" | "session" | "change" | "cancel";
export type Result = Pick<NodeResult, "node" | "status" | "exitCode" | "signal" | "error">;
export type JobRecord = Pick<Job, "state" | "node" | "attempt" | "exitCode" | "reason"> & { id: string; job: string };

/** `id` is the suite's name for one piece of work. `attempt` is 0 for all but jobs. */
type Event =
  /** With `syncs`, a broker has each write on its disk before it acknowledges it. */
  | { type: "cluster"; slots: number; brokers: string[]; syncs: boolean }
  | { type: "fault" | "healed"; fault: Fault }
  | { type: "crash"; host: string; how: string }
  /** A controller that had led has ended, and what it knew with it. */
  | { type: "forgot"; host: string }
  /** The suite has put zeros in this job's log. */
  | { type: "zeroed"; id: string }
  /** What became of a part after damage. `silent` is neither healed nor named; `stuck` is no better for its remedy. */
  | { type: "examined"; part: string; verdict: "works" | "named" | "silent" | "stuck"; detail: string }
  // The commands write these two. `node` is where they really are.
  | { type: "start"; id: string; node: string; attempt: number }
  | { type: "end"; id: string; node: string; attempt: number; code: number }
  | { type: "asked"; id: string; work: Work; nodes: string[]; retry: number }
  /** The client threw. With `surely`, it has promised that nothing was done. */
  | { type: "threw"; id: string; error: string; surely: boolean }
  | { type: "done"; id: string }
  | ({ type: "result"; id: string } & Result)
  /** `whole` is the number of lines due, if the client said that it gave all of them. */
  | { type: "output"; id: string; node: string; lines: Lines; whole: number | null }
  | { type: "acknowledged"; id: string; job: string }
  | { type: "waited"; id: string; exitStatus: number }
  /** `holds` is the id of the copy that the file is equal to, "nothing" or "torn". */
  | { type: "file"; id: string; node: string; holds: string }
  /** The group or node called `id` is about to be, or has been, added or removed. */
  | { type: "changing" | "changed"; id: string; exists: boolean }
  /** Without `placed`, the job had no node when its cancel was acknowledged. */
  | { type: "cancelled"; id: string; placed: boolean }
  /** The node's agent has answered a request that was made after the cancel. */
  | { type: "heard"; id: string; node: string }
  /** `names` are those of all groups and nodes. */
  | { type: "listed"; jobs: JobRecord[]; names: string[] }
  | { type: "recovery"; work: Work; works: boolean };

/** `at` is in seconds since the trial began. The commands' own entries have none. */
export type Entry = Event & { at?: number };

export type History = readonly Entry[];
export type EntryOf<Type> = Entry & { type: Type };

export function only<Type extends Entry["type"]>(history: History, type: Type): EntryOf<Type>[] {
  return history.filter((entry): entry is EntryOf<Type> => entry.type === type);
}

export class Ledger {
  readonly #began = performance.now();

  constructor(readonly path: string) {}

  get seconds(): number {
    return Math.round((performance.now() - this.#began) / 100) / 10;
  }

  say(text: string): void {
    console.log(`${this.seconds.toFixed(1).padStart(6)} s  ${text}`);
  }

  note(entry: Entry): void {
    appendFileSync(this.path, `${JSON.stringify({ ...entry, at: this.seconds })}\n`);
  }

  read(): Entry[] {
    const lines = readFileSync(this.path, "utf8").split("\n").slice(0, -1);
    return lines.map((line) => JSON.parse(line));
  }
}
