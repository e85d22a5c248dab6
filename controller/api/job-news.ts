import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { forNodes } from "../handler.ts";

const MAX_STORE_LENGTH = 128;

export const jobNews = forNodes(verbs.jobNews, {
  decide({ jobs }, { name }, ask) {
    if (ask.store === "" || ask.store.length > MAX_STORE_LENGTH) throw new UsageError("the news names no valid store");
    return {
      act() {
        jobs.heard(name, ask);
        return new wire.Empty();
      },
    };
  },
});
