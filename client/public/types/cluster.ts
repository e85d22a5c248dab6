import type { NodeSet } from "../node-set.ts";
import type { Job, SubmitOptions } from "./jobs.ts";
import type { Copy, Run } from "./operations.ts";
import type { Command, ExecOptions, PullOptions, PushOptions, RunOptions, Targets } from "./options.ts";
import type { Sessions } from "./sessions.ts";

/** An enrolled node. What is not known is null, as is the load of a node that is down. Times are ISO 8601 in UTC. */
export interface NodeInfo {
  /** Its name. */
  node: string;
  /** `drained`: up, but it gets no new jobs, by an admin's wish or for one of its `faults`. */
  state: "up" | "drained" | "down";
  /** An admin has drained it. Also told of a node that is down. */
  drained: boolean;
  /** What keeps it out of service: the part that is at fault, the cause, and what an admin can do. */
  faults: { kind: string; cause: string; remedy: string }[];
  /** The causes of its `faults`, on one line. */
  reason: string | null;
  /** The controller's groups that it is in. */
  groups: string[];
  /** The load average over 1 minute. */
  load1: number | null;
  /** Over 5 minutes. */
  load5: number | null;
  /** Over 15 minutes. */
  load15: number | null;
  /** Logical processors. */
  cpus: number | null;
  /** From `ctl node bench`; larger is faster. */
  score: number | null;
  /** How many jobs it has now. */
  jobs: number;
  /** The counts that it declares, such as `gpu`. */
  resources: Record<string, number>;
  /** In bytes. */
  memoryTotal: number | null;
  /** In bytes. */
  memoryAvailable: number | null;
  /** What it calls itself. */
  hostname: string | null;
  /** The distribution. */
  os: string | null;
  /** The kernel's release. */
  kernel: string | null;
  /** The processor's architecture. */
  arch: string | null;
  /** When it last booted. */
  bootTime: string | null;
  /** The version of ctl there. */
  agentVersion: string | null;
  /** The Unix account of its agent. */
  agentAccount: string | null;
  /** When its agent last reported. */
  lastSeen: string | null;
  /** How far its clock is from the controller's. */
  clockOffsetMs: number | null;
}

/** One caller's way to the nodes. All its work shares its connections. If `run` or `exec` rejects, nothing has started. */
export interface Cluster {
  /** Starts a command on every target. */
  run(targets: Targets, command: Command, options?: RunOptions): Promise<Run>;
  /** Starts a command on the best one of the targets, and resolves once that is chosen. */
  exec(targets: Targets, command: Command, options?: ExecOptions): Promise<Run>;
  /** Starts to copy local files and trees to the nodes. */
  push(targets: Targets, sources: readonly string[], options?: PushOptions): Promise<Copy>;
  /** Starts to copy files and trees from each node to `dest/name.NODE`. */
  pull(targets: Targets, sources: readonly string[], options: PullOptions): Promise<Copy>;
  /** Queues a job, and resolves once it is stored. */
  submit(command: Command, options?: SubmitOptions): Promise<Job>;
  /** Terminals that outlive the connection. */
  readonly sessions: Sessions;
  /** The enrolled nodes among the targets, or all that the caller may use. */
  nodes(targets?: Targets): Promise<NodeInfo[]>;
  /** The nodes that the targets name, with groups and wildcards looked up. */
  resolve(targets: Targets): Promise<NodeSet>;
  /** Kills the runs and stops the copies under way, and lets go of every connection. Jobs and sessions live on. */
  close(): Promise<void>;
}
