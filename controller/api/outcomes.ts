import { setTimeout as delay } from "node:timers/promises";
import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forNodes } from "../handler.ts";

// A large fleet's outcomes trickle in for seconds. Those of one interval share an append, and their answers a write.
const LARGE_FLEET = 100;
const GATHER_MS = 100;

let gathering: Promise<void> | undefined;

function gather(): Promise<void> {
  gathering ??= delay(GATHER_MS).then(() => {
    gathering = undefined;
  });
  return gathering;
}

export const outcomes = forNodes(verbs.outcomes, {
  decide: ({ runs, state }, { name }, ask) => ({
    async act() {
      if (state.nodes.size >= LARGE_FLEET) await gather();
      for (const { run, ended } of ask.outcomes) if (ended) runs.ended(name, run, ended);
      return new wire.Empty();
    },
  }),
});
