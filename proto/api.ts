// The controller's verbs: who may ask each, with which message, and what comes back.
import { type Codec, wire } from "./messages.ts";
import type { Asker } from "./subjects.ts";

export interface Verb<Ask, AskFields, Answer, AnswerFields> {
  /** The last token of the subject. */
  name: string;
  role: Asker;
  ask: Codec<Ask, AskFields>;
  answer: Codec<Answer, AnswerFields>;
  /** Asking twice does no harm, so a request whose answer got lost is sent again. */
  repeatable: boolean;
}

function verb<Ask, AskFields, Answer, AnswerFields>(
  role: Asker,
  name: string,
  // A function, so that a command defines only the message classes that it uses.
  codecs: () => [ask: Codec<Ask, AskFields>, answer: Codec<Answer, AnswerFields>],
  repeat: "repeatable" | "once",
): Verb<Ask, AskFields, Answer, AnswerFields> {
  return {
    role,
    name,
    get ask() {
      return codecs()[0];
    },
    get answer() {
      return codecs()[1];
    },
    repeatable: repeat === "repeatable",
  };
}

export const verbs = {
  directory: verb("user", "directory", () => [wire.Empty, wire.Directory], "repeatable"),
  locate: verb("user", "locate", () => [wire.NodeNames, wire.Locations], "repeatable"),
  /** The client repeats this itself, because the time left changes with each attempt. */
  run: verb("user", "run", () => [wire.RunRequest, wire.RunReply], "once"),
  /** No names: every enrolled node within the caller's grant. */
  nodeList: verb("user", "node-list", () => [wire.NodeQuery, wire.NodeList], "repeatable"),
  /** Repeatable because adding the same name with the same key again returns a token again. */
  nodeAdd: verb("user", "node-add", () => [wire.Identities, wire.Tokens], "repeatable"),
  nodeRevoke: verb("user", "node-revoke", () => [wire.NodeNames, wire.Empty], "once"),
  groupChange: verb("user", "group-change", () => [wire.GroupChange, wire.Empty], "once"),
  userAdd: verb("user", "user-add", () => [wire.User, wire.Tokens], "repeatable"),
  userList: verb("user", "user-list", () => [wire.Empty, wire.UserList], "repeatable"),
  userRevoke: verb("user", "user-revoke", () => [wire.UserName, wire.Empty], "once"),
  tokenCreate: verb("user", "token-create", () => [wire.TokenRequest, wire.TokenIssued], "repeatable"),
  tokenList: verb("user", "token-list", () => [wire.Empty, wire.TokenList], "repeatable"),
  tokenRevoke: verb("user", "token-revoke", () => [wire.TokenId, wire.Empty], "once"),
  gatewayAdd: verb("user", "gateway-add", () => [wire.Gateway, wire.GatewayIssued], "repeatable"),
  /** Empty fields stay as they are. */
  gatewaySet: verb("user", "gateway-set", () => [wire.Gateway, wire.Empty], "repeatable"),
  gatewayList: verb("user", "gateway-list", () => [wire.Empty, wire.GatewayList], "repeatable"),
  gatewayRevoke: verb("user", "gateway-revoke", () => [wire.GatewayName, wire.Empty], "once"),
  join: verb("token", "join", () => [wire.Identity, wire.JoinReply], "repeatable"),
  audit: verb("user", "audit", () => [wire.AuditQuery, wire.AuditPage], "repeatable"),
  health: verb("user", "health", () => [wire.Empty, wire.Health], "repeatable"),
  submit: verb("user", "job-submit", () => [wire.Submission, wire.Submitted], "repeatable"),
  jobList: verb("user", "job-list", () => [wire.JobQuery, wire.JobPage], "repeatable"),
  jobShow: verb("user", "job-show", () => [wire.JobId, wire.JobDetail], "repeatable"),
  jobWait: verb("user", "job-wait", () => [wire.JobWait, wire.JobProgress], "repeatable"),
  jobChange: verb("user", "job-change", () => [wire.JobChange, wire.JobsChanged], "once"),
  slot: verb("user", "slot", () => [wire.SlotRequest, wire.Slot], "repeatable"),
  queueList: verb("user", "queue-list", () => [wire.Empty, wire.QueueList], "repeatable"),
  queueChange: verb("user", "queue-change", () => [wire.QueueChange, wire.QueueChanged], "once"),
  nodeDrain: verb("user", "node-drain", () => [wire.NodeDrain, wire.Empty], "repeatable"),
  nodeScore: verb("user", "node-score", () => [wire.NodeScores, wire.Empty], "repeatable"),
  jobNews: verb("node", "job-news", () => [wire.JobNews, wire.Empty], "repeatable"),
  sessionList: verb("user", "session-list", () => [wire.SessionQuery, wire.SessionList], "repeatable"),
  sessionRelease: verb("user", "session-release", () => [wire.SessionRelease, wire.Empty], "repeatable"),
  nodeMetrics: verb("node", "node-metrics", () => [wire.NodeMetrics, wire.Empty], "once"),
  report: verb("node", "report", () => [wire.Report, wire.ReportReply], "once"),
  outcomes: verb("node", "outcomes", () => [wire.Outcomes, wire.Empty], "repeatable"),
};
