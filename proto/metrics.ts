import Counter from "prom-client/lib/counter.js";
import Gauge from "prom-client/lib/gauge.js";
import Registry from "prom-client/lib/registry.js";

/** The most that one node's metrics may take. */
export const MAX_NODE_METRICS_BYTES = 512 * 1024;

export type Labels = Record<string, string>;
/** One value, or one for each set of labels. What is not a finite number is left out. */
export type Samples = number | [Labels, number][];

/** The figures of one scrape. Each scrape has a new sheet, so no series outlives what it describes. */
export class Sheet {
  readonly registry = new Registry();

  gauge(name: string, help: string, samples: Samples): void {
    this.#add(Gauge, name, help, samples);
  }

  counter(name: string, help: string, samples: Samples): void {
    this.#add(Counter, name, help, samples);
  }

  text(): Promise<string> {
    return this.registry.metrics();
  }

  #add(Kind: typeof Gauge | typeof Counter, name: string, help: string, samples: Samples): void {
    const all: [Labels, number][] = typeof samples === "number" ? [[{}, samples]] : samples;
    const rows = all.filter(([, value]) => Number.isFinite(value));
    if (!rows[0]) return;
    const metric = new Kind({ name, help, labelNames: Object.keys(rows[0][0]), registers: [this.registry] });
    for (const [labels, value] of rows) metric.inc(labels, value);
  }
}
