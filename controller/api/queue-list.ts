import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forUsers } from "../handler.ts";

export const queueList = forUsers(verbs.queueList, {
  decide: ({ state: { jobs } }) => ({
    act() {
      const queues = [...jobs.queues.values()].map(({ name, settings }) => {
        const { waiting, placed } = jobs.byQueue.get(name) ?? {};
        return new wire.Queue({ name, settings, pending: waiting, running: placed });
      });
      return new wire.QueueList({ queues: queues.sort((a, b) => a.name.localeCompare(b.name)) });
    },
  }),
});
