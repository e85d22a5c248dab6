// A place in a queue for a command that the caller runs itself. It is a lease, so a caller that dies frees it.
import { setTimeout as delay } from "node:timers/promises";
import { verbs } from "../../proto/api.ts";
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { tighten } from "../../proto/tighten.ts";
import type { Client } from "../client.ts";
import type { ProcessSpec } from "../transport.ts";
import { persist } from "./persist.ts";

type Bounds = Pick<ProcessSpec, "nice" | "limits">;

// A shorter wait is not worth a message.
const QUIET_MS = 500;
const PATIENCE_MS = 3000;
const MIN_RENEW_MS = 100;
// The command's end waits no longer than this for the controller: the lease lapses anyway.
const RELEASE_MS = 500;

export class Slot {
  readonly #token = newId();
  readonly #released = new AbortController();
  #releasing: Promise<unknown> | undefined;
  #granted = new wire.Slot();

  constructor(
    private readonly client: Client,
    private readonly demand: wire.JobDemand,
  ) {}

  /**
   * The node, or undefined if the slot was released first. `onWait` hears each new reason for the wait.
   * A controller that is away at first makes this throw. One that has said to wait is waited for.
   */
  async acquire(onWait: (reason: string) => void): Promise<string | undefined> {
    const { signal } = this.#released;
    const released = new Promise<undefined>((resolve) => signal.addEventListener("abort", () => resolve(undefined)));
    const ask = async (patienceMs: number): Promise<wire.Slot | undefined> =>
      signal.aborted ? undefined : Promise.race([this.client.ask(verbs.slot, this.#request({ patienceMs })), released]);
    let told: string | undefined;
    let answer = await ask(QUIET_MS);
    while (answer && !answer.node) {
      if (answer.reason !== told) onWait(answer.reason);
      told = answer.reason;
      answer = await persist(this.client, () => ask(PATIENCE_MS), { onOutage: ({ message }) => onWait(message) });
    }
    if (!answer) return undefined;
    this.#granted = answer;
    void this.#renew();
    return answer.node;
  }

  /** The caller's nice value and limits, within the queue's. */
  within({ nice, limits = [] }: Bounds): Bounds {
    const onWire = (limit: wire.Limit.$Properties): wire.Limit => new wire.Limit(limit);
    const queue = { nice: this.#granted.nice, limits: this.#granted.limits.map(onWire) };
    return tighten({ nice, limits: limits.map(onWire) }, queue);
  }

  /** Gives back the slot, or the turn. Never fails. */
  async release(): Promise<void> {
    this.#released.abort();
    const brief = { patienceMs: 0, timeoutMs: RELEASE_MS };
    this.#releasing ??= Promise.allSettled([this.client.ask(verbs.slot, this.#request({ release: true }), brief)]);
    await this.#releasing;
  }

  #request(fields: wire.SlotRequest.$Properties): wire.SlotRequest {
    return new wire.SlotRequest({ token: this.#token, demand: this.demand, ...fields });
  }

  async #renew(): Promise<void> {
    const { node, renewMs } = this.#granted;
    const { signal } = this.#released;
    while (!signal.aborted) {
      try {
        await delay(Math.max(renewMs, MIN_RENEW_MS), undefined, { signal, ref: false });
        await this.client.ask(verbs.slot, this.#request({ node }), { patienceMs: 0, timeoutMs: renewMs });
      } catch {
        // The command runs on whatever becomes of the controller, and the next renewal takes the slot again.
      }
    }
  }
}
