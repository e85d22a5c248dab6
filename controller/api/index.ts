import type { Handler } from "../handler.ts";
import { audit } from "./audit.ts";
import { directory } from "./directory.ts";
import { groupChange } from "./group-change.ts";
import { locate } from "./locate.ts";
import { nodeAdd } from "./node-add.ts";
import { nodeList } from "./node-list.ts";
import { nodeRevoke } from "./node-revoke.ts";
import { outcomes } from "./outcomes.ts";
import { report } from "./report.ts";
import { run } from "./run.ts";
import { sessionList } from "./session-list.ts";
import { sessionRelease } from "./session-release.ts";
import { userAdd } from "./user-add.ts";
import { userList } from "./user-list.ts";
import { userRevoke } from "./user-revoke.ts";

export const HANDLERS: Handler[] = [
  audit,
  directory,
  groupChange,
  locate,
  nodeAdd,
  nodeList,
  nodeRevoke,
  outcomes,
  report,
  run,
  sessionList,
  sessionRelease,
  userAdd,
  userList,
  userRevoke,
];
