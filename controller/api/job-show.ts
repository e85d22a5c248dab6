import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";
import { isAhead } from "../jobs/job-set.ts";
import { outputOf } from "../jobs/launch.ts";
import { shortCommand } from "../jobs/rows.ts";
import { countsOf, mayManage, select } from "../jobs/selection.ts";

export const jobShow = forUsers(verbs.jobShow, {
  describe: ({ id }) => ({ what: id }),
  decide({ state, jobs }, user, { id }) {
    const selection = select(state.jobs, id);
    const { set, index } = selection;
    const isTrusted = mayManage(user, set);
    const job = jobs.rows.summary(selection, isTrusted ? shortCommand(set) : "");
    const detail = new wire.JobDetail({ job, counts: countsOf([selection]) });
    if (isTrusted) detail.submission = set.submission;
    const record = isTrusted && index !== undefined ? set.jobs.get(index) : undefined;
    if (record?.attemptId && !isAhead(record)) {
      detail.tail = record.tail;
      detail.log = new wire.JobLog({ job: job.id, attempt: record.attemptId });
      detail.output = outputOf(set, record, job.node);
    }
    return { act: () => detail };
  },
});
