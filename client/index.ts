// All that `ctl-cluster` promises. scripts/declarations.js publishes these declarations and no others.
export { NodeSetError } from "../nodeset/error.ts";
export { CtlError, DeniedError, NoAnswerError, UnavailableError, UsageError } from "../proto/errors.ts";
export type { NodeResult, Status, TransportName } from "./events.ts";
export { MessageError, type MessageErrorCode } from "./messages/error.ts";
export { joinRun, type Message, type Rank } from "./messages/rank.ts";
export { connect } from "./public/connect.ts";
export { NodeSet } from "./public/node-set.ts";
export type { Cluster, NodeInfo } from "./public/types/cluster.ts";
export type { Job, JobLogEvent, JobLogOptions, JobResult, SubmitOptions } from "./public/types/jobs.ts";
export type {
  ConnectedEvent,
  Copy,
  CopyEvent,
  CopyResult,
  EndedEvent,
  LostEvent,
  NodeEvent,
  Operation,
  OutputEvent,
  ProgressEvent,
  Run,
  RunEvent,
  RunResult,
  StartedEvent,
} from "./public/types/operations.ts";
export type {
  Command,
  CommandOptions,
  ConnectOptions,
  CopyOptions,
  ExecOptions,
  Limit,
  ProcessOptions,
  Prompter,
  PullOptions,
  PushOptions,
  ReachOptions,
  RunOptions,
  Selection,
  Targets,
  WaitOptions,
} from "./public/types/options.ts";
export type {
  SessionInfo,
  SessionLogOptions,
  SessionOptions,
  SessionStartOptions,
  Sessions,
} from "./public/types/sessions.ts";
