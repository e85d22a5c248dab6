// The nodes that `exec` tries when it goes through a queue.

import { fold } from "../../nodeset/index.ts";
import { isOutage } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { type Choice, type ChoiceOptions, chooseNodes } from "../choice.ts";
import type { Client } from "../client.ts";
import { listNodes } from "../node-list.ts";
import type { Selection } from "../targets.ts";
import { Slot } from "./slot.ts";

export interface PlacementOptions extends ChoiceOptions {
  /** Wait for a slot in this queue. Without it, and on nodes that have no agent, the least loaded node is taken. */
  queue?: string;
  /** Hears each new reason why there is no slot yet. */
  onWait?(reason: string): void;
}

/** A drained node's agent is often stopped, and ssh would still reach it. */
async function drainedAmong(client: Client, ways: { node: string }[]): Promise<Set<string>> {
  try {
    const infos = await listNodes(
      client,
      ways.map(({ node }) => node),
    );
    return new Set(infos.filter(({ drained }) => drained).map(({ node }) => node));
  } catch (error) {
    if (isOutage(error)) return new Set();
    throw error;
  }
}

/** A node's slot is held until the next is asked for, or the iteration ends. */
export class Placement implements AsyncIterable<Choice & { slot?: Slot }> {
  #slot: Slot | undefined;
  #abandoned = false;

  constructor(
    private readonly client: Client,
    private readonly selection: Selection,
    private readonly options: PlacementOptions,
  ) {}

  async *[Symbol.asyncIterator](): AsyncGenerator<Choice & { slot?: Slot }> {
    const { client, selection, options } = this;
    const { queue, prefer, via = "auto", onWait = () => {} } = options;
    const queued = queue !== undefined && (via === "auto" || via === "bus") && client.cluster.configured;
    const all = queued ? await client.ways(selection, options) : [];
    const preferred = all.find(({ node }) => node.toLowerCase() === prefer?.toLowerCase());
    const drained = await drainedAmong(
      client,
      all.filter(({ transport }) => transport && transport !== "bus"),
    );
    const ways = all.filter(({ node }) => !drained.has(node));
    let left = ways.filter(({ transport }) => transport === "bus").map(({ node }) => node);
    // With nowhere else to go, it waits for them in the queue.
    if (!ways.some(({ transport }) => transport)) left = [...drained];
    if ((left.length === 0 && drained.size === 0) || (prefer !== undefined && !preferred))
      return yield* chooseNodes(client, selection, options);

    const tried: string[] = [];
    if (preferred?.transport && preferred.transport !== "bus" && !drained.has(preferred.node)) {
      tried.push(preferred.node);
      yield { node: preferred.node, reason: "preferred" };
    }
    while (left.length > 0 && !this.#abandoned) {
      const wish = left.find((node) => node === preferred?.node);
      const slot = new Slot(client, new wire.JobDemand({ targets: fold(left), queue, prefer: wish }));
      this.#slot = slot;
      try {
        const token = (await slot.acquire(onWait))?.toLowerCase();
        const node = left.find((each) => each.toLowerCase() === token);
        if (node === undefined) return;
        const merit = node === wish ? "preferred" : left.length > 1 ? `the best of ${left.length}` : "the only target";
        left = left.filter((each) => each !== node);
        tried.push(node);
        yield { node, reason: `${merit}, in queue ${queue}`, slot };
      } catch (error) {
        if (!isOutage(error)) throw error;
        break;
      } finally {
        await slot.release();
      }
    }
    const rest = ways.filter(({ node, transport }) => transport && !tried.includes(node)).map(({ node }) => node);
    if (rest.length === 0 || this.#abandoned) return;
    yield* chooseNodes(
      client,
      { targets: fold(rest) },
      { ...options, prefer: rest.find((node) => node === preferred?.node) },
    );
  }

  /** Gives back the slot, or stops waiting for one. */
  abandon(): void {
    this.#abandoned = true;
    void this.#slot?.release();
  }
}
