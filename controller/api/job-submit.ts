import { verbs } from "../../proto/api.ts";
import { DeniedError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { tokenOf } from "../../proto/names.ts";
import { accountFor, mayRunAs } from "../accounts.ts";
import { clip } from "../auditor.ts";
import { forUsers } from "../handler.ts";
import { checkDemand, checkFits, checkSubmission } from "../jobs/checks.ts";
import { Indices } from "../jobs/indices.ts";
import { select } from "../jobs/selection.ts";
import { eventOf, type JobTable } from "../jobs/table.ts";
import { commandOf } from "../run-request.ts";

const MAX_QUEUED = 250_000;
// Commands and environments are held in memory, and written with every snapshot.
const MAX_QUEUED_BYTES = 256 << 20;
const AUDITED_LENGTH = 4096;

// Not even the names of the variables: a job carries its submitter's whole environment.
const auditedCommand = (spec: wire.Spec | null | undefined): string =>
  clip(commandOf(new wire.Spec({ ...spec, env: [] })), AUDITED_LENGTH);

function checkRoom(table: JobTable, user: string, count: number): void {
  const { waiting = 0, bytes = 0 } = table.byUser.get(tokenOf(user)) ?? {};
  if (waiting + count > MAX_QUEUED) {
    throw new UsageError(`${user} has ${waiting} jobs queued, and the limit is ${MAX_QUEUED}: wait, or cancel some`);
  }
  if (bytes > MAX_QUEUED_BYTES) {
    throw new UsageError(
      `the queued jobs of ${user} take over ${MAX_QUEUED_BYTES >> 20} MiB: use --array or --clean-env`,
    );
  }
}

export const jobSubmit = forUsers(verbs.submit, {
  describe: ({ spec, demand }) => ({
    what: auditedCommand(spec),
    account: spec?.account,
    nodes: demand?.targets,
  }),
  decide(leader, user, ask) {
    const table = leader.state.jobs;
    const earlier = table.byToken.get(`${tokenOf(user.name)} ${ask.token}`);
    if (earlier) return { act: () => new wire.Submitted({ id: `${earlier.id}`, count: earlier.indices.length }) };
    const asked = checkSubmission(ask);
    const account = accountFor(user, asked.account);
    if (!mayRunAs(user, account)) throw new DeniedError(`${user.name} may not run as ${asked.account}`);
    const demand = checkDemand(ask.demand, "wait");
    checkFits(leader, user, demand);
    const after = [...new Set(ask.after.map((id) => select(table, id).id))];
    const count = new Indices(ask.array).length || 1;
    checkRoom(table, user.name, count);
    const id = table.lastId + 1;
    const submission = new wire.Submission({ ...ask, spec: new wire.Spec({ ...asked, account }), demand, after });
    const submitted = new wire.StoredSet({
      id,
      user: user.name,
      userKey: user.key,
      submission,
      submittedAt: Date.now(),
    });
    return {
      audit: { what: `job ${id}: ${auditedCommand(asked)}`, account },
      changes: [eventOf({ submitted })],
      act() {
        leader.jobs.advance();
        return new wire.Submitted({ id: `${id}`, count });
      },
    };
  },
});
