// Why jobs wait. That takes a pass over the whole backlog, so it is made only when someone asks, and in slices.
import { setTimeout as delay } from "node:timers/promises";
import { inSlices } from "./slices.ts";

// A pass that costs more than this, and tells of more than a few lines, is followed by a rest. So explaining takes
// at most a tenth of the time.
const CHEAP_MS = 50;
const FEW_LINES = 100;
const REST_PER_PASS = 9;
// After this a request makes do with the reasons of the pass before.
const PATIENCE_MS = 1000;

export class Reasons {
  private known = new Map<string, string>();
  /** Of the pass under way. */
  private found = new Map<string, string>();
  private running: Promise<void> | undefined;
  private isCurrent = false;
  private restUntil = 0;

  constructor(private readonly explain: () => Iterable<[key: string, reason: string]>) {}

  get(key: string): string | undefined {
    return this.found.get(key) ?? this.known.get(key);
  }

  outdate(): void {
    this.isCurrent = false;
  }

  async refresh(): Promise<void> {
    if (!this.isCurrent && performance.now() >= this.restUntil) {
      this.running ??= this.run().finally(() => {
        this.running = undefined;
      });
    }
    if (this.running) await Promise.race([this.running, delay(PATIENCE_MS, undefined, { ref: false })]);
  }

  private async run(): Promise<void> {
    this.isCurrent = true;
    const cost = await inSlices(this.explain(), ([key, reason]) => this.found.set(key, reason));
    [this.known, this.found] = [this.found, new Map()];
    this.restUntil = cost > CHEAP_MS && this.known.size > FEW_LINES ? performance.now() + cost * REST_PER_PASS : 0;
  }
}
