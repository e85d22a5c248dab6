import type { wire } from "../../proto/messages.ts";
import { checkWatch } from "../../proto/watch.ts";
import type { Client } from "../client.ts";
import type { NodeResult } from "../events.ts";
import type { Reach } from "../reach.ts";
import { SampleDecoder } from "./decoder.ts";
import { scriptFor } from "./script.ts";

export type SampleEvent = { node: string; sample: wire.Sample } | { node: string; result: NodeResult };

export interface Sampling {
  /** Spelled as they are enrolled. */
  nodes: readonly string[];
  /** Each node's samples, and then its result. */
  events: AsyncIterable<SampleEvent>;
  stop(): void;
}

// For a slow reading, beyond the waits that were asked for.
const SLACK_MS = 30_000;
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

/** One run that samples the nodes: by their agents, or by a shell where there is none. */
export async function startSampling(
  client: Client,
  targets: string,
  watch: wire.Watch,
  reach: Reach,
): Promise<Sampling> {
  checkWatch(watch);
  const { count, intervalMs } = watch;
  const limitMs = count * (intervalMs + SLACK_MS);
  const run = await client.run(targets, scriptFor(watch), {
    ...reach,
    // Only the script can go through sudo.
    watch: reach.sudo ? undefined : watch,
    // A node that waited for a lasting watch to end would never have its turn.
    fanout: count === 1 ? reach.fanout : Number.MAX_SAFE_INTEGER,
    timeoutMs: count > 0 && limitMs < MAX_TIMEOUT_MS ? limitMs : undefined,
  });
  async function* events(): AsyncGenerator<SampleEvent> {
    const decoders = new Map<string, SampleDecoder>();
    const complaints = new Map<string, string>();
    for await (const event of run) {
      const { node } = event;
      if (event.type === "ended") {
        yield { node, result: { ...event.result, error: event.result.error ?? complaints.get(node) ?? null } };
      } else if (event.type === "output" && event.stream === "stderr") {
        complaints.set(node, Buffer.from(event.data).toString().trim().slice(-200));
      } else if (event.type === "output") {
        const decoder = decoders.get(node) ?? new SampleDecoder(node, watch);
        decoders.set(node, decoder);
        for (const sample of decoder.push(event.data)) yield { node, sample };
      }
    }
  }
  return { nodes: run.nodes, events: events(), stop: () => void run[Symbol.asyncIterator]().return?.() };
}
