// What a controller process has counted, over all of its terms.
import { Counter, Histogram, Registry } from "prom-client";
import type { NodeResult } from "../audit-entry.ts";
import { Runs } from "../runs.ts";

export const registry = new Registry();
const registers = [registry];

/** The known label values start at 0, or `increase()` would miss the first event. */
function counter<Label extends string>(name: string, help: string, label: Label, known: string[]): Counter<Label> {
  const metric = new Counter({ name, help, labelNames: [label], registers });
  for (const value of known) metric.labels(value).inc(0);
  return metric;
}

export const counts = {
  terms: new Counter({ name: "ctl_controller_terms_total", help: "Times this controller took the lead.", registers }),
  reconnects: new Counter({
    name: "ctl_controller_bus_reconnects_total",
    help: "Reconnections to the broker, of both connections.",
    registers,
  }),
  requests: counter("ctl_controller_requests_total", "Requests from users and nodes.", "verb", []),
  refusals: counter("ctl_controller_refusals_total", "Requests that were refused or failed.", "kind", [
    "denied",
    "invalid",
    "busy",
    "failed",
  ]),
  results: counter("ctl_controller_run_results_total", "Results of dispatched runs, one for each node.", "outcome", [
    "ok",
    "failed",
    "timeout",
    "unreachable",
    "lost",
  ]),
  dispatch: new Histogram({
    name: "ctl_controller_dispatch_duration_seconds",
    help: "From the request for a run until it is audited and the broker has every dispatch.",
    buckets: [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5],
    registers,
  }),
};

export class CountedRuns extends Runs {
  override conclude(run: string, results: NodeResult[]): void {
    for (const { status } of results) counts.results.labels(status).inc();
    super.conclude(run, results);
  }
}
