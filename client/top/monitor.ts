// Keeps nodes watched for as long as it takes, through restarts and outages.
import { fold } from "../../nodeset/index.ts";
import { messageOf } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import type { Client } from "../client.ts";
import type { NodeResult, TransportName } from "../events.ts";
import type { Reach } from "../reach.ts";
import { type Sampling, startSampling } from "./samples.ts";

/** Only a node that is `up` has numbers. */
export type NodeStatus = { node: string; history: readonly number[] } & (
  | { state: "up"; sample: wire.Sample }
  | { state: "waiting" | "stale" | "down" | "denied"; reason: string; sample?: undefined }
);

interface Watched {
  node: string;
  /** Percent of CPU in the latest samples. */
  history: number[];
  sample?: wire.Sample;
  heardAt: number;
  /** Why its last watch ended, until it gives a sample again. */
  failure?: NodeResult;
  running: boolean;
  /** Attempts since the last watch that held. Each may cost an audit record or a login, so they come ever more rarely. */
  attempts: number;
  triedAt: number;
  triedBy?: TransportName | null;
}

const HISTORY = 120;
const RETRY_MS = 2000;
const MAX_RETRY_MS = 600_000;
// A watch that lasts this long has held.
const HELD_MS = 60_000;
// Beyond two intervals, for a slow reading and the way here.
const LATE_MS = 2000;

const reasonOf = ({ error, status, exitCode }: NodeResult): string =>
  error ?? (exitCode ? `sampling exited with ${exitCode}` : status);

export class Monitor {
  readonly #nodes: Map<string, Watched>;
  readonly #samplings = new Set<Sampling>();
  #watch: wire.Watch | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(
    private readonly client: Client,
    nodes: readonly string[],
    private readonly reach: Reach,
    private readonly on: { change(): void; trouble(message: string): void },
  ) {
    const fresh = { heardAt: performance.now(), running: false, attempts: 0, triedAt: 0 };
    this.#nodes = new Map(nodes.map((node) => [node.toLowerCase(), { ...fresh, node, history: [] }]));
  }

  /** Starts watching, or asks for something else from now on. */
  watch(watch: wire.Watch): void {
    if (JSON.stringify(watch) === JSON.stringify(this.#watch)) return;
    this.stop();
    this.#watch = watch;
    const nodes = [...this.#nodes.values()];
    for (const watched of nodes) watched.running = false;
    void this.#follow(
      nodes.filter(({ failure }) => !failure),
      watch,
      this.reach,
    );
    this.#retrySoon(watch);
  }

  stop(): void {
    this.#watch = undefined;
    clearTimeout(this.#retry);
    for (const sampling of this.#samplings) sampling.stop();
    this.#samplings.clear();
  }

  statuses(now: number = performance.now()): NodeStatus[] {
    const patienceMs = 2 * (this.#watch?.intervalMs ?? 0) + LATE_MS;
    return Array.from(this.#nodes.values(), ({ node, history, sample, heardAt, failure }): NodeStatus => {
      if (failure) {
        // A login that ssh refuses is a fault to show; what the controller refuses is not the user's to see.
        const state = failure.status === "denied" && failure.transport === "bus" ? "denied" : "down";
        return { node, history, state, reason: reasonOf(failure) };
      }
      if (!sample) return { node, history, state: "waiting", reason: "no sample yet" };
      if (now - heardAt <= patienceMs) return { node, history, state: "up", sample };
      return { node, history, state: "stale", reason: `no sample for ${Math.round((now - heardAt) / 1000)}s` };
    });
  }

  async #follow(nodes: Watched[], watch: wire.Watch, reach: Reach): Promise<void> {
    if (nodes.length === 0) return;
    for (const watched of nodes) Object.assign(watched, { running: true, triedAt: performance.now() });
    try {
      const sampling = await startSampling(this.client, fold(nodes.map(({ node }) => node)), watch, reach);
      if (watch !== this.#watch) return sampling.stop();
      this.#samplings.add(sampling);
      for await (const event of sampling.events) {
        const watched = this.#nodes.get(event.node.toLowerCase());
        if (!watched || watch !== this.#watch) continue;
        if ("sample" in event) this.#heard(watched, event.sample);
        else this.#ended(watched, event.result);
        this.on.change();
      }
      this.#samplings.delete(sampling);
    } catch (error) {
      if (watch !== this.#watch) return;
      for (const watched of nodes) Object.assign(watched, { running: false, attempts: watched.attempts + 1 });
      this.on.trouble(messageOf(error));
    }
  }

  #heard(watched: Watched, sample: wire.Sample): void {
    Object.assign(watched, { sample, heardAt: performance.now(), failure: undefined });
    if (watched.history.push(sample.cpu) > HISTORY) watched.history.shift();
  }

  #ended(watched: Watched, failure: NodeResult): void {
    const held = !watched.failure && performance.now() - watched.triedAt > HELD_MS;
    Object.assign(watched, { failure, running: false, history: [], attempts: held ? 0 : watched.attempts + 1 });
    watched.triedBy = failure.transport;
  }

  #retrySoon(watch: wire.Watch): void {
    this.#retry = setTimeout(async () => {
      await this.#retryNow(watch).catch((error) => this.on.trouble(messageOf(error)));
      if (watch === this.#watch) this.#retrySoon(watch);
    }, RETRY_MS);
  }

  /** Asking for the way is not audited, so a node that stays down leaves no records. */
  async #retryNow(watch: wire.Watch): Promise<void> {
    const idle = [...this.#nodes.values()].filter(({ running, failure }) => !running && failure?.status !== "denied");
    if (idle.length === 0) return;
    const ways = await this.client.ways(fold(idle.map(({ node }) => node)), this.reach);
    if (watch !== this.#watch) return;
    const due = new Map<TransportName, Watched[]>();
    for (const { node, transport } of ways) {
      const watched = this.#nodes.get(node.toLowerCase());
      if (!watched || !transport) continue;
      const waited = performance.now() - watched.triedAt >= Math.min(MAX_RETRY_MS, RETRY_MS * 2 ** watched.attempts);
      const agentIsBack = transport === "bus" && watched.triedBy !== "bus";
      if (!waited && !agentIsBack) continue;
      watched.triedBy = transport;
      if (!due.get(transport)?.push(watched)) due.set(transport, [watched]);
    }
    for (const [via, nodes] of due) void this.#follow(nodes, watch, { ...this.reach, via });
  }
}
