import type { Handler } from "../handler.ts";
import { nodeMetrics } from "../metrics/scrapes.ts";
import { audit } from "./audit.ts";
import { directory } from "./directory.ts";
import { gatewayAdd, gatewayList, gatewayRevoke, gatewaySet } from "./gateway.ts";
import { groupChange } from "./group-change.ts";
import { health } from "./health.ts";
import { jobChange } from "./job-change.ts";
import { jobList } from "./job-list.ts";
import { jobNews } from "./job-news.ts";
import { jobShow } from "./job-show.ts";
import { jobSubmit } from "./job-submit.ts";
import { jobWait } from "./job-wait.ts";
import { join } from "./join.ts";
import { locate } from "./locate.ts";
import { nodeAdd } from "./node-add.ts";
import { nodeList } from "./node-list.ts";
import { nodeDrain, nodeScore } from "./node-marks.ts";
import { nodeRevoke } from "./node-revoke.ts";
import { outcomes } from "./outcomes.ts";
import { queueChange } from "./queue-change.ts";
import { queueList } from "./queue-list.ts";
import { report } from "./report.ts";
import { run } from "./run.ts";
import { sessionList } from "./session-list.ts";
import { sessionRelease } from "./session-release.ts";
import { slot } from "./slot.ts";
import { tokenCreate, tokenList, tokenRevoke } from "./token.ts";
import { userAdd } from "./user-add.ts";
import { userList } from "./user-list.ts";
import { userRevoke } from "./user-revoke.ts";

export const HANDLERS: Handler[] = [
  audit,
  directory,
  gatewayAdd,
  gatewayList,
  gatewayRevoke,
  gatewaySet,
  groupChange,
  health,
  jobChange,
  jobList,
  jobNews,
  jobShow,
  jobSubmit,
  jobWait,
  join,
  locate,
  nodeAdd,
  nodeDrain,
  nodeList,
  nodeMetrics,
  nodeRevoke,
  nodeScore,
  outcomes,
  queueChange,
  queueList,
  report,
  run,
  sessionList,
  sessionRelease,
  slot,
  tokenCreate,
  tokenList,
  tokenRevoke,
  userAdd,
  userList,
  userRevoke,
];
