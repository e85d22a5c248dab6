import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { forNodes } from "../handler.ts";

export const outcomes = forNodes(verbs.outcomes, {
  decide: ({ runs }, { name }, ask) => ({
    act() {
      for (const { run, ended } of ask.outcomes) if (ended) runs.ended(name, run, ended);
      return new wire.Empty();
    },
  }),
});
