import { verbs } from "../../proto/api.ts";
import { DeniedError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { isName, tokenOf } from "../../proto/names.ts";
import { subjects } from "../../proto/subjects.ts";
import { accountFor, mayRunAs } from "../accounts.ts";
import { type AuditEntry, foldResults, type NodeResult } from "../audit-entry.ts";
import { now } from "../clock.ts";
import { deliver } from "../deliver.ts";
import { foldValid } from "../enrolment.ts";
import { type Decision, forUsers } from "../handler.ts";
import { checkLogAccess } from "../jobs/log-access.ts";
import type { Leader } from "../leader.ts";
import { checkRunRequest, commandOf, digestOf, MAX_TARGETS } from "../run-request.ts";
import { admitSession, claimSession, describeSession } from "../sessions.ts";
import { admitWatch, describeWatch } from "./watch.ts";

// Agents remember a run's id until its deadline, so the deadline must be near.
const MAX_DEADLINE_MS = 300_000;
const NOT_ENROLLED = "not enrolled";
const DOWN = "the agent is down";

interface Plan {
  ask: wire.RunRequest;
  user: string;
  /** With the account that the grant chose. */
  spec: wire.Spec;
  deadline: number;
  /** One for each target: `running` if it may be dispatched to. */
  verdicts: (NodeResult & { target: wire.Target })[];
}

function planRun({ state, nodeSets }: Leader, user: wire.User, ask: wire.RunRequest): Plan {
  const asked = admitWatch(checkRunRequest(ask));
  if (asked.jobLog) checkLogAccess(state.jobs, user, asked.jobLog);
  const session = asked.session ? admitSession(state, user, asked.session) : undefined;
  const account = session?.account ?? accountFor(user, asked.account);
  const isOversight = user.admin && session?.account !== undefined;
  const mayBeAccount = isOversight || mayRunAs(user, account);
  const isGranted = nodeSets.grantOf(user);
  const verdicts = ask.targets.map((target) => {
    const node = state.node(target.node)?.name;
    if (!node) return { target, node: target.node, status: "unreachable", detail: NOT_ENROLLED };
    if (!isGranted(node))
      return { target, node, status: "denied", detail: `outside the nodes granted to ${user.name}` };
    if (!mayBeAccount) return { target, node, status: "denied", detail: `${user.name} may not run as ${account}` };
    if (target.instance === "") return { target, node, status: "unreachable", detail: DOWN };
    return { target, node, status: "running", detail: "" };
  });
  const deadline = Math.min(ask.deadline, now() + Math.min(ask.remainingMs, MAX_DEADLINE_MS));
  return {
    ask,
    user: user.name,
    spec: new wire.Spec({ ...asked, account, session: session?.request }),
    deadline,
    verdicts,
  };
}

/** Returns the results of the nodes that surely did not get it. */
async function dispatch(leader: Leader, plan: Plan, verdicts: Plan["verdicts"]): Promise<NodeResult[]> {
  const { ask, user, spec, deadline } = plan;
  const { run, key, size, hasInput, window, relay } = ask;
  const orders = verdicts.map(({ node, target: { instance, rank } }) => {
    leader.runs.expect(run, node, { instance, deadline });
    const dispatch = new wire.Dispatch({ run, user, spec, deadline, key, rank, size, hasInput, window, relay });
    const payload = wire.Order.encode(new wire.Order({ dispatch })).finish();
    return { node, subject: subjects.order(node, instance), payload };
  });
  const bounced = await deliver(leader.bus, leader.inbox, orders);
  return bounced.map(({ node }) => ({ node, status: "unreachable", detail: DOWN }));
}

function replyOf({ spec }: Plan, results: NodeResult[]): wire.RunReply {
  const undelivered = results
    .filter(({ status }) => status === "denied" || status === "unreachable")
    .map(({ node, status, detail }) => new wire.Undelivered({ node, denied: status === "denied", reason: detail }));
  return new wire.RunReply({ undelivered, account: spec.account });
}

/** A repeat may reach a standby that does not know `sshFallback`, and must match there too. */
function portableDigestOf(ask: wire.RunRequest): Uint8Array {
  return digestOf(new wire.RunRequest({ ...ask, sshFallback: undefined }));
}

function firstAttempt(leader: Leader, plan: Plan): Decision<wire.RunReply> {
  const { ask, spec, verdicts } = plan;
  const cleared = verdicts.filter(({ status }) => status === "running");
  const denial = verdicts.find(({ status }) => status === "denied");
  if (denial && cleared.length === 0) {
    return { audit: { account: spec.account }, refused: denial.detail, act: () => replyOf(plan, verdicts) };
  }
  const results = foldResults(verdicts.filter(({ node }) => isName("node", node)));
  const outcome = cleared.length > 0 ? "running" : "failed";
  return {
    audit: { run: ask.run, account: spec.account, outcome, results, sshFallback: ask.sshFallback },
    changes: claimSession(
      leader.state,
      spec,
      cleared.map(({ node }) => node),
    ),
    runDigest: portableDigestOf(ask),
    act: () =>
      leader.runs.inTurn(ask.run, async () => {
        const bounced = await dispatch(leader, plan, cleared);
        leader.runs.conclude(ask.run, bounced);
        return replyOf(plan, [...verdicts, ...bounced]);
      }),
  };
}

/** The first attempt may have started the command, so only what the record knows of it can be called undelivered. */
function repeatedAttempt(leader: Leader, plan: Plan, entry: AuditEntry): Decision<wire.RunReply> {
  const { ask, user, spec, verdicts } = plan;
  if (tokenOf(entry.record.user) !== tokenOf(user)) throw new DeniedError("the run's id belongs to another user");
  if (Buffer.compare(entry.digest, portableDigestOf(ask)) !== 0 || entry.record.account !== spec.account) {
    throw new UsageError("the run's id has been used for another request");
  }
  return {
    act: () =>
      leader.runs.inTurn(ask.run, async () => {
        // There is no record to write, but only an append proves that this controller still leads.
        leader.journal.record([]);
        await leader.journal.settled();
        const recorded = leader.state.audit.resultsOf(ask.run);
        const isOpen = ({ node, status }: NodeResult): boolean =>
          status === "running" && recorded.get(tokenOf(node))?.status === "running";
        await dispatch(leader, plan, verdicts.filter(isOpen));
        return replyOf(plan, [...recorded.values(), ...verdicts.filter(({ node }) => !isName("node", node))]);
      }),
  };
}

function describeSpec(spec: wire.Spec): string {
  if (spec.watch) return describeWatch(spec.watch);
  return spec.session ? describeSession(spec, spec.session) : commandOf(spec);
}

export const run = forUsers(verbs.run, {
  describe: ({ spec, targets }) => ({
    what: spec ? describeSpec(spec) : "",
    account: spec?.account,
    nodes: foldValid(targets.slice(0, MAX_TARGETS).map(({ node }) => node)),
  }),
  decide(leader, user, ask) {
    const plan = planRun(leader, user, ask);
    const entry = leader.state.audit.runs.get(ask.run);
    return entry ? repeatedAttempt(leader, plan, entry) : firstAttempt(leader, plan);
  },
});
