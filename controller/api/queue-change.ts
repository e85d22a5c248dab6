import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { clip } from "../auditor.ts";
import { forAdmins } from "../handler.ts";
import { queueName } from "../jobs/checks.ts";
import { eventOf } from "../jobs/table.ts";
import type { Leader } from "../leader.ts";
import { parseProfile } from "../schedule/profile.ts";
import { checkSetting, FIRST_QUEUES, mergeSettings, type Setting } from "../schedule/settings.ts";

const { SET, IMPORT, DELETE } = wire.QueueChange.Action;
const ACTIONS = new Map([
  [SET, "queue.set"],
  [IMPORT, "queue.import"],
  [DELETE, "queue.rm"],
]);
const MAX_QUEUES = 1000;
const AUDITED_LENGTH = 4096;

function setQueue({ state, nodeSets }: Leader, name: string, ask: wire.QueueChange): wire.LogEvent {
  const { queues } = state.jobs;
  if (!/^\w[\w.-]{0,63}$/.test(name)) {
    throw new UsageError(`${JSON.stringify(name)} is not a valid queue name: use up to 64 letters, digits and _ . -`);
  }
  if (!queues.has(name) && queues.size >= MAX_QUEUES) throw new UsageError(`there are at most ${MAX_QUEUES} queues`);
  const checkNodes = ({ hosts, key, value }: Setting): void => {
    // Removing a setting needs no look at its nodes.
    if (value !== "") for (const text of [hosts, key === "nodes" ? value : ""]) if (text) nodeSets.parse(text);
  };
  const given = ask.action === IMPORT ? parseProfile(ask.text, ask.file, checkNodes) : ask.settings.map(checkSetting);
  if (ask.action === SET) for (const setting of given) checkNodes(setting);
  const settings = mergeSettings(queues.get(name)?.settings ?? [], given).map((each) => new wire.QueueSetting(each));
  return eventOf({ queueSet: new wire.Queue({ name, settings }) });
}

function deleteQueue({ state, jobs }: Leader, name: string): wire.LogEvent {
  jobs.queues.get(name);
  if (Object.hasOwn(FIRST_QUEUES, name)) {
    throw new UsageError(`the queue ${name} is a default, and stays: close it with \`ctl queue set ${name} exec=off\``);
  }
  const { waiting = 0, placed = 0 } = state.jobs.byQueue.get(name) ?? {};
  const applicants = [...jobs.slots.applicants.values()].filter(({ demand }) => demand.queue === name);
  const count = waiting + placed + applicants.length;
  if (count > 0)
    throw new UsageError(`the queue ${name} has unfinished jobs (${count}): wait for them, or cancel them`);
  return eventOf({ queueDeleted: name });
}

export const queueChange = forAdmins(verbs.queueChange, {
  describe({ action, name, settings, file }) {
    const words = settings.map(({ hosts, key, value }) => `${hosts && `${hosts}:`}${key}=${value}`);
    const what = clip([name, file, ...words].filter(Boolean).join(" "), AUDITED_LENGTH);
    return { action: ACTIONS.get(action) ?? "queue.change", what };
  },
  decide(leader, _admin, ask) {
    if (!ACTIONS.has(ask.action)) throw new UsageError("the controller does not know that change to a queue");
    const name = queueName(ask.name);
    const change = ask.action === DELETE ? deleteQueue(leader, name) : setQueue(leader, name, ask);
    return {
      audit: {},
      changes: [change],
      act() {
        leader.jobs.tick();
        return new wire.Empty();
      },
    };
  },
});
