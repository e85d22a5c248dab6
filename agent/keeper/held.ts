import { wire } from "../../proto/messages.ts";
import { localEndOf } from "./age.ts";

export interface HoldRequest {
  /** Starts at most once, for as long as its record is kept. */
  id: string;
  /** A session has standard input and an SSH_AUTH_SOCK; a job has neither. */
  kind: "session" | "job";
  name: string;
  owner: string;
  spec: wire.Spec;
  /** Variables such as CTL_NODE, which the spec cannot override. */
  env: Record<string, string>;
  /** In bytes. Absent or 0: 16 MiB. */
  logLimit?: number;
  /** Counted from the end. Absent or 0: 7 days. */
  keepMs?: number;
  /** The process itself opens this, in its folder, and appends both outputs to it. */
  outputFile?: string;
  /** The caller never repeats this start after a reboot, which spares it the wait for the disk. */
  thisBootOnly?: boolean;
  /** When it ends, the first job that waits in this line starts. */
  line?: string;
  /** It starts only under this id of the store. */
  store?: string;
  /** By `monotonicNow()`. If it is not on record by then, it never starts. */
  recordBy?: number;
}

/** A process that the keeper holds or has held. */
export interface Held {
  id: string;
  kind: "session" | "job";
  name: string;
  owner: string;
  account: string;
  command: string;
  /** Milliseconds since 1970, as is `endedAt`, which is 0 until then. */
  startedAt: number;
  endedAt: number;
  /** The end by `localNow()`, which ignores changes to the wall clock. */
  localEnd?: number;
  state: "running" | "stopped" | "ended" | "lost";
  ended?: wire.Ended;
  /** Offsets into all the output there has been. */
  logStart: number;
  logEnd: number;
  viewers: number;
  /** Empty unless the output went to a file. A relative path starts at the account's home. */
  outputFile: string;
  /** The id that started in its slot, or empty. */
  successor: string;
}

/** How much of a job's output goes with the news of its end. */
export const TAIL_BYTES = 2048;

const { State } = wire.KeeperRecord;
const STATES = new Map<number, Held["state"]>([
  [State.RUNNING, "running"],
  [State.STOPPED, "stopped"],
  [State.ENDED, "ended"],
]);

export function isLive({ state }: wire.KeeperRecord): boolean {
  return state === State.RUNNING || state === State.STOPPED;
}

export function toHeld(record: wire.KeeperRecord): Held {
  const { id, name, owner, account, command, startedAt, endedAt, logStart, logEnd, viewers } = record;
  return {
    id,
    name,
    owner,
    account,
    command,
    startedAt,
    endedAt,
    logStart,
    logEnd,
    viewers,
    localEnd: endedAt > 0 ? localEndOf(record) : undefined,
    outputFile: record.outputFile,
    successor: record.successor,
    kind: record.job ? "job" : "session",
    state: STATES.get(record.state) ?? "lost",
    ended: record.ended ? new wire.Ended(record.ended) : undefined,
  };
}
