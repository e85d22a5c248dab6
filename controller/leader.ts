import type { NatsConnection } from "@nats-io/nats-core";
import type { Logger } from "pino";
import type { Authority } from "../proto/authority.ts";
import type { Auditor } from "./auditor.ts";
import type { Jobs } from "./jobs/index.ts";
import type { Joins } from "./joins.ts";
import type { Journal } from "./journal.ts";
import type { LogStream } from "./log-stream.ts";
import type { Scrapes } from "./metrics/scrapes.ts";
import type { NodeSets } from "./node-sets.ts";
import type { Peers } from "./peers.ts";
import type { Presence } from "./presence.ts";
import type { Allowances } from "./rate.ts";
import type { Revocations } from "./revocations.ts";
import type { Runs } from "./runs.ts";
import type { State } from "./state.ts";

/** What verbs work with. All of it is thrown away when the controller stops leading. */
export interface Leader {
  bus: NatsConnection;
  /** The prefix of this controller's reply subjects. */
  inbox: string;
  /** The most that an answer or a batch of events may take, with room left for its envelope. */
  maxBytes: number;
  log: Logger;
  authority: Authority;
  state: State;
  journal: Journal;
  stream: LogStream;
  /** What the log had lost, if this term began by holding the jobs that may have run. */
  rewoundFor?: string;
  peers: Peers;
  auditor: Auditor;
  allowances: Allowances;
  nodeSets: NodeSets;
  presence: Presence;
  runs: Runs;
  jobs: Jobs;
  joins: Joins;
  scrapes: Scrapes;
  revocations: Revocations;
}
