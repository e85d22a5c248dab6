import { verbs } from "../../proto/api.ts";
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { isId } from "../../proto/names.ts";
import { clip } from "../auditor.ts";
import { now } from "../clock.ts";
import { forNodes } from "../handler.ts";

// Facts are kept and listed for every node, so one node must not be able to make that list too large to send.
const MAX_FACTS_BYTES = 2048;
const MAX_FAULTS = 4;
const MAX_FAULT_TEXT = 300;

/** A node's words reach terminals and metrics. They are cut, not refused: a faulty node must still be heard. */
function tidy({ kind, cause, remedy }: wire.NodeFault): wire.NodeFault {
  const oneLine = (text: string): string => clip(text, MAX_FAULT_TEXT).replace(/\p{C}+/gu, " ");
  const word = /^[a-z]{1,16}$/.test(kind) ? kind : "other";
  return new wire.NodeFault({ kind: word, cause: oneLine(cause), remedy: oneLine(remedy) });
}

export const report = forNodes(verbs.report, {
  describe: ({ facts }) => ({ what: facts?.hostname ? `an agent on ${facts.hostname}` : "" }),
  decide({ presence, runs, jobs }, { name }, ask) {
    if (!isId(ask.instance)) throw new UsageError("the report names no valid agent instance");
    const size = wire.NodeInfo.encode(new wire.NodeInfo({ facts: ask.facts, load: ask.load })).finish().length;
    if (size > MAX_FACTS_BYTES) throw new UsageError(`the facts take ${size} bytes; the limit is ${MAX_FACTS_BYTES}`);
    ask.faults = ask.faults.slice(0, MAX_FAULTS).map(tidy);
    return {
      async act() {
        await presence.accept(name, ask);
        runs.reported(name, ask);
        const { intervalMs, spreadMs } = presence;
        return new wire.ReportReply({ ...jobs.reported(name, ask), now: now(), intervalMs, spreadMs });
      },
    };
  },
});
