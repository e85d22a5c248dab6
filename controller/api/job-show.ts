import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";
import { isAhead } from "../jobs/job-set.ts";
import { outputOf } from "../jobs/launch.ts";
import { shortCommand } from "../jobs/rows.ts";
import { countsOf, mayManage, type Selection, select } from "../jobs/selection.ts";
import type { Leader } from "../leader.ts";

function detailOf({ jobs }: Leader, selection: Selection, isTrusted: boolean): wire.JobDetail {
  const { set, index } = selection;
  const job = jobs.rows.summary(selection, isTrusted ? shortCommand(set) : "");
  const detail = new wire.JobDetail({ job, counts: countsOf([selection]) });
  if (isTrusted) detail.submission = set.submission;
  const record = isTrusted && index !== undefined ? set.jobs.get(index) : undefined;
  if (record?.attemptId && !isAhead(record)) {
    detail.tail = record.tail;
    detail.log = new wire.JobLog({ job: job.id, attempt: record.attemptId });
    detail.output = outputOf(set, record, job.node);
  }
  return detail;
}

export const jobShow = forUsers(verbs.jobShow, {
  describe: ({ id }) => ({ what: id }),
  decide(leader, user, { id }) {
    const selection = select(leader.state.jobs, id);
    return {
      async act() {
        await leader.jobs.placer.explained([selection.set]);
        return detailOf(leader, selection, mayManage(user, selection.set));
      },
    };
  },
});
