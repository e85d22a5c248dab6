// A controller that cannot lead for want of the stored state stays up, and tells the cause and the remedy.
import type { Msg, NatsConnection, Subscription } from "@nats-io/nats-core";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { nameOf } from "../proto/names.ts";
import { subjects } from "../proto/subjects.ts";
import { stateFault } from "./metrics/state-fault.ts";

export const REMEDY =
  "put back the broker's store, or stop the daemons, move CTL_HOME aside and run `ctl restore BACKUP --survivor OLD_HOME`; to begin again with no nodes, users or jobs, run `ctl controller --start-empty` once";

// Only requests that change nothing. A leader may be back at any moment, and then answers the same request.
const ANSWERED = [verbs.health, verbs.directory, verbs.nodeList];

export class StateFault {
  private cause: string | undefined;
  private subscriptions: Subscription[] = [];

  constructor(private readonly bus: NatsConnection) {}

  /** Returns whether that is news. */
  raise(cause: string): boolean {
    if (cause === this.cause) return false;
    this.clear();
    this.cause = cause;
    stateFault.set({ kind: "missing" }, 1);
    const refusal = new wire.Refusal({ message: `no controller leads, since ${cause}`, remedy: REMEDY });
    const answer = wire.Reply.encode(new wire.Reply({ refusal })).finish();
    const callback = (_: unknown, request: Msg): void => {
      const sender = nameOf(request.subject?.split(".")[3] ?? "");
      if (request.reply?.startsWith(`${subjects.inbox("user", sender)}.`)) request.respond(answer);
    };
    this.subscriptions = ANSWERED.map(({ name }) =>
      this.bus.subscribe(subjects.request("user", "*", name), { callback }),
    );
    return true;
  }

  clear(): void {
    if (this.cause === undefined) return;
    this.cause = undefined;
    stateFault.set({ kind: "missing" }, 0);
    for (const subscription of this.subscriptions) subscription.unsubscribe();
  }
}
