import { UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { checkOwner, select } from "./selection.ts";
import type { JobTable } from "./table.ts";

/** Throws unless the user may read that log. The attempt must be the job's own: the agent serves whichever it is told. */
export function checkLogAccess(table: JobTable, user: wire.User, { job, attempt, offset }: wire.JobLog): void {
  const selection = select(table, job);
  checkOwner(user, selection);
  if (!Number.isSafeInteger(offset)) throw new UsageError("the log's offset is not a number of bytes");
  if (table.attempts.get(attempt)?.set !== selection.set.id) {
    throw new UsageError(`job ${job} has moved on to another attempt: ask for its log again`);
  }
}
