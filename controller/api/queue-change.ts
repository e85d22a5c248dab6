import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { clip } from "../auditor.ts";
import { forAdmins } from "../handler.ts";
import { queueName, unknownNodes } from "../jobs/checks.ts";
import { eventOf } from "../jobs/table.ts";
import type { Leader } from "../leader.ts";
import { doubtAbout } from "../schedule/ineffective.ts";
import { parseProfile } from "../schedule/profile.ts";
import { checkSetting, FIRST_QUEUES, mergeSettings, placeOf, queueOf, type Setting } from "../schedule/settings.ts";

const { SET, IMPORT, DELETE } = wire.QueueChange.Action;
const ACTIONS = new Map([
  [SET, "queue.set"],
  [IMPORT, "queue.import"],
  [DELETE, "queue.rm"],
]);
const MAX_QUEUES = 1000;
// A look at a setting can cost as much as its nodes, or a week of minutes.
const MAX_CHECKED = 200;
const MAX_NOTICES = 20;
const NOTICE_LENGTH = 500;
const AUDITED_LENGTH = 4096;

interface Change {
  event: wire.LogEvent;
  notices: string[];
}

/** `earlier` and `settings` are the queue's, before and after `given`. */
function noticesOf(leader: Leader, earlier: Setting[], given: Setting[], settings: Setting[]): string[] {
  const members = (text: string): ReadonlySet<string> => leader.nodeSets.members(text);
  const queue = queueOf("", settings, members);
  const places = new Set(earlier.map(placeOf));
  const ofQueue = queue.settings.nodes ? members(queue.settings.nodes) : undefined;
  const notices = new Set<string | false | undefined>();
  for (const setting of given.slice(0, MAX_CHECKED)) {
    const { hosts, key, value } = setting;
    if (value === "") {
      notices.add(
        !places.has(placeOf(setting)) && `${key} was not set ${hosts ? `for ${hosts}` : "for the whole queue"}`,
      );
      continue;
    }
    const named = key === "nodes" ? value : hosts;
    const nodes = hosts ? [...members(hosts)] : [];
    const isOutside = hosts !== "" && ofQueue !== undefined && !nodes.some((node) => ofQueue.has(node));
    notices.add(named && (unknownNodes(leader, named) ?? (isOutside && `${hosts} matches none of the queue's nodes`)));
    notices.add(doubtAbout(queue, setting, nodes));
  }
  return [...notices].flatMap((notice) => (notice ? clip(notice, NOTICE_LENGTH) : [])).slice(0, MAX_NOTICES);
}

function setQueue(leader: Leader, name: string, ask: wire.QueueChange): Change {
  const { state, nodeSets } = leader;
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
  const earlier = queues.get(name)?.settings ?? [];
  const settings = mergeSettings(earlier, given).map((each) => new wire.QueueSetting(each));
  const event = eventOf({ queueSet: new wire.Queue({ name, settings }) });
  return { event, notices: noticesOf(leader, earlier, given, settings) };
}

function deleteQueue({ state, jobs }: Leader, name: string): Change {
  jobs.queues.get(name);
  if (Object.hasOwn(FIRST_QUEUES, name)) {
    throw new UsageError(`the queue ${name} is a default, and stays: close it with \`ctl queue set ${name} exec=off\``);
  }
  const { waiting = 0, placed = 0 } = state.jobs.byQueue.get(name) ?? {};
  const applicants = [...jobs.slots.applicants.values()].filter(({ demand }) => demand.queue === name);
  const count = waiting + placed + applicants.length;
  if (count > 0)
    throw new UsageError(`the queue ${name} has unfinished jobs (${count}): wait for them, or cancel them`);
  return { event: eventOf({ queueDeleted: name }), notices: [] };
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
    const { event, notices } = ask.action === DELETE ? deleteQueue(leader, name) : setQueue(leader, name, ask);
    return {
      audit: {},
      changes: [event],
      act() {
        leader.jobs.tick();
        return new wire.QueueChanged({ notices });
      },
    };
  },
});
