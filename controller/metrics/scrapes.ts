// Fetches a node's metrics: an order goes to its agent, which sends them in a request of its own.
import type { NatsConnection } from "@nats-io/nats-core";
import { verbs } from "../../proto/api.ts";
import type { Page } from "../../proto/http.ts";
import { wire } from "../../proto/messages.ts";
import { MAX_NODE_METRICS_BYTES } from "../../proto/metrics.ts";
import { newId, tokenOf } from "../../proto/names.ts";
import { subjects } from "../../proto/subjects.ts";
import { clip } from "../auditor.ts";
import { deliver } from "../deliver.ts";
import { forNodes } from "../handler.ts";
import type { Presence } from "../presence.ts";

// Below Prometheus's default scrape timeout of 10 s.
const PATIENCE_MS = 8000;
// A node may not speak for the controller, for Prometheus, or of its own groups.
const OWN_LINE = /^(?:$|(?:# (?:HELP|TYPE) )?ctl_(?:node|agent)_\w+[ {])/;

const failure = (status: number, reason: string): Page => ({ status, body: `${reason}\n` });

function pageOf(node: string, { text, error }: wire.NodeMetrics): Page {
  if (error || !text) return failure(502, `${node} cannot read its metrics: ${JSON.stringify(clip(error, 200))}`);
  if (Buffer.byteLength(text) > MAX_NODE_METRICS_BYTES) {
    return failure(502, `${node} sent more than ${MAX_NODE_METRICS_BYTES} bytes of metrics`);
  }
  if (text.split("\n").every((line) => OWN_LINE.test(line))) return { type: "metrics", body: text };
  return failure(502, `${node} sent metrics that are not named ctl_node_* or ctl_agent_*`);
}

export class Scrapes {
  /** By node token. Callers that overlap share one scrape, which bounds this. */
  private readonly pending = new Map<string, { id: string; page: Promise<Page>; finish(page: Page): void }>();

  constructor(
    private readonly bus: NatsConnection,
    private readonly inbox: string,
    private readonly presence: Presence,
  ) {}

  async fetch(node: string): Promise<Page> {
    await this.presence.heardFrom([node]);
    const down = failure(503, `the agent of ${node} is down`);
    const instance = this.presence.instanceOf(node);
    if (!instance) return down;
    const token = tokenOf(node);
    const shared = this.pending.get(token);
    if (shared) return shared.page;
    let finish: (page: Page) => void = () => {};
    const timer = setTimeout(() => finish(failure(504, `${node} did not answer in time`)), PATIENCE_MS);
    const page = new Promise<Page>((resolve) => {
      finish = resolve;
    });
    const id = newId();
    this.pending.set(token, { id, page, finish });
    const payload = wire.Order.encode(new wire.Order({ scrape: id })).finish();
    deliver(this.bus, this.inbox, [{ subject: subjects.order(node, instance), payload }]).then(
      (bounced) => bounced.length > 0 && finish(down),
      () => finish(failure(503, "the controller has lost the broker")),
    );
    return page.finally(() => {
      clearTimeout(timer);
      this.pending.delete(token);
    });
  }

  /** `node` is the sender, as the broker vouches. An answer that is late, or was never asked for, is dropped. */
  receive(node: string, answer: wire.NodeMetrics): void {
    const asked = this.pending.get(tokenOf(node));
    if (asked?.id === answer.scrape) asked.finish(pageOf(node, answer));
  }
}

export const nodeMetrics = forNodes(verbs.nodeMetrics, {
  decide: ({ scrapes }, { name }, answer) => ({
    act() {
      scrapes.receive(name, answer);
      return new wire.Empty();
    },
  }),
});
