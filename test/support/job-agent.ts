import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { subjects } from "../../proto/subjects.ts";
import { BareAgent } from "./raw-cluster.ts";
import { until } from "./until.ts";

const { ENDED } = wire.AttemptNews.State;

/** Takes orders for jobs and runs nothing: the test says what became of each attempt. */
export class JobAgent extends BareAgent {
  readonly orders: wire.AttemptOrder[] = [];
  store = "first";
  takesBatches = false;
  extras = {};
  /** What a full list names as running. */
  live: string[] = [];

  listen(): this {
    const callback = (_error, { data }) => void this.orders.push(...(wire.Order.decode(data).attempts?.orders ?? []));
    this.bus.subscribe(subjects.order(this.name, this.instance), { callback });
    return super.listen();
  }

  async report() {
    const facts = { cpus: 2, memoryTotal: 1 << 30, resources: { gpu: 1 } };
    const reply = await this.ask(verbs.report, { instance: this.instance, clock: Date.now(), facts, ...this.extras });
    const live = this.live.map((attempt) => ({ attempt }));
    if (reply.wantAttempts) await this.tell(live, true);
    return reply;
  }

  tell(attempts, full = false) {
    return this.ask(verbs.jobNews, {
      instance: this.instance,
      store: this.store,
      attempts,
      full,
      takesBatches: this.takesBatches,
    });
  }

  finish(attempt: string, exitCode = 0, more = {}) {
    return this.tell([{ attempt, state: ENDED, ended: { how: wire.Ended.How.EXITED, exitCode }, ...more }]);
  }

  /** Waits for the job's nth attempt on this node. */
  startOf(job: string, nth = 1) {
    return until(() => {
      const starts = this.orders.filter(({ start }) => start?.job === job);
      return [...new Map(starts.map((order) => [order.attempt, order])).values()][nth - 1];
    });
  }

  ordered(action: string, attempt: string) {
    return until(() => this.orders.find((order) => order.action === action && order.attempt === attempt));
  }
}
