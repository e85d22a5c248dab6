import { verbs } from "../../proto/api.ts";
import { DeniedError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { isId, nameOf, tokenOf } from "../../proto/names.ts";
import { forUsers } from "../handler.ts";
import { checkDemand, checkFits } from "../jobs/checks.ts";
import { RENEW_MS } from "../jobs/slots.ts";
import type { Leader } from "../leader.ts";

const MAX_PATIENCE_MS = 5000;
// Each is a request in progress.
const MAX_APPLICANTS = 1000;

function answerFor({ state, jobs }: Leader, token: string): wire.Slot {
  const taken = state.jobs.slots.get(token);
  const reason = jobs.slots.applicants.has(token) ? jobs.placer.reasonOf(token) : "";
  if (!taken) return new wire.Slot({ reason, renewMs: RENEW_MS });
  const { nice, limits } = jobs.queues.boundsOn(taken.demand?.queue ?? "", taken.node);
  return new wire.Slot({
    node: state.nodes.get(taken.node)?.name ?? nameOf(taken.node),
    renewMs: RENEW_MS,
    nice,
    limits,
  });
}

/** For a token that the controller does not know. */
function enter(leader: Leader, user: wire.User, ask: wire.SlotRequest): void {
  const { jobs } = leader;
  const { token } = ask;
  const demand = checkDemand(ask.demand, "now");
  if (ask.node) {
    const node = tokenOf(ask.node);
    if (!jobs.queues.nodesFor(user, demand).has(node)) throw new UsageError(`the slot cannot be on ${ask.node}`);
    jobs.slots.take({ token, user, demand }, node);
    return;
  }
  checkFits(leader, user, demand);
  if ([...jobs.slots.applicants.values()].filter((other) => other.user === user).length >= MAX_APPLICANTS) {
    throw new UsageError(`${user.name} has ${MAX_APPLICANTS} commands waiting for a slot: use \`ctl submit\``);
  }
  jobs.slots.enter(token, user, demand);
  jobs.advance();
}

export const slot = forUsers(verbs.slot, {
  describe: ({ demand }) => ({ what: demand?.queue }),
  decide: (leader, user, ask) => ({
    async act() {
      const { state, jobs } = leader;
      const { slots } = jobs;
      const { token } = ask;
      if (!isId(token)) throw new UsageError("the slot's token is malformed");
      const holder = state.jobs.slots.get(token)?.user ?? slots.applicants.get(token)?.user.name;
      if (holder !== undefined && holder !== user.name) throw new DeniedError("the slot is another user's");
      if (ask.release) {
        slots.free(token);
        jobs.advance();
        return new wire.Slot();
      }
      if (holder === undefined) enter(leader, user, ask);
      const patienceMs = Math.min(ask.patienceMs, MAX_PATIENCE_MS);
      slots.renew(token, patienceMs);
      await slots.waiters.until([token], () => !slots.applicants.has(token), patienceMs);
      if (slots.applicants.has(token)) await jobs.placer.explained();
      return answerFor(leader, token);
    },
  }),
});
