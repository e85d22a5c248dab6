// What only the leader knows.
import { Gauge, Histogram } from "prom-client";
import type { Labels, Sheet } from "../../proto/metrics.ts";
import { BUCKETS, Durations } from "../jobs/counters.ts";
import { hasEnded, STATES } from "../jobs/job-set.ts";
import type { Leader } from "../leader.ts";

/** prom-client's histograms take only single observations, and these are in buckets already. */
function addDurations(sheet: Sheet, name: string, help: string, byQueue: [string, Durations][]): void {
  const values = byQueue.flatMap(([queue, { within, count, sumSeconds }]) => [
    ...[...BUCKETS, "+Inf"].map((le, at) => ({
      metricName: `${name}_bucket`,
      labels: { queue, le },
      value: within[at] ?? count,
    })),
    { metricName: `${name}_sum`, labels: { queue }, value: sumSeconds },
    { metricName: `${name}_count`, labels: { queue }, value: count },
  ]);
  const carrier = new Gauge({ name, help, registers: [sheet.registry] });
  carrier.get = async () => ({ ...(await new Histogram({ name, help, registers: [] }).get()), values });
}

function addQueues(sheet: Sheet, { state, jobs }: Leader): void {
  const queues = [...state.jobs.queues.keys()].map((queue) => ({
    queue,
    ...state.jobs.byQueue.get(queue),
    ...jobs.ledger.counters.byQueue.get(queue),
  }));
  const depths = queues.flatMap(({ queue, waiting = 0, placed = 0 }): [Labels, number][] => [
    [{ queue, state: "waiting" }, waiting],
    [{ queue, state: "running" }, placed],
  ]);
  sheet.gauge("ctl_controller_queue_jobs", "Jobs that have not ended.", depths);
  const stalled = jobs.placer.stalledQueues();
  sheet.gauge(
    "ctl_controller_queue_stalled",
    "1 if a job that is ready waits for something other than a window, a closed queue, load or other jobs.",
    queues.map(({ queue }) => [{ queue }, Number(stalled.has(queue))]),
  );
  const ends = queues.flatMap(({ queue, outcomes }) =>
    STATES.filter(hasEnded).map((outcome): [Labels, number] => [{ queue, outcome }, outcomes?.get(outcome) ?? 0]),
  );
  sheet.counter("ctl_controller_jobs_total", "Jobs that have ended since this controller took the lead.", ends);
  const durations = (kind: "waits" | "runs"): [string, Durations][] =>
    queues.map((each) => [each.queue, each[kind] ?? new Durations()]);
  addDurations(sheet, "ctl_controller_job_wait_seconds", "From ready to first placed.", durations("waits"));
  addDurations(sheet, "ctl_controller_job_run_seconds", "Run time of each attempt.", durations("runs"));
}

export function addCluster(sheet: Sheet, leader: Leader): void {
  const { state, presence } = leader;
  const nodes = { up: 0, drained: 0, down: 0 };
  const faults: [Labels, number][] = [];
  for (const [token, { name }] of state.nodes) {
    const kinds = new Set(presence.faultsOf(token).map(({ kind }) => kind));
    for (const kind of kinds) faults.push([{ node: name, kind }, 1]);
    const isDrained = kinds.size > 0 || state.jobs.marks.get(token)?.drained;
    nodes[presence.instanceOf(token) === "" ? "down" : isDrained ? "drained" : "up"]++;
  }
  const byState = Object.entries(nodes).map(([state, count]): [Labels, number] => [{ state }, count]);
  sheet.gauge("ctl_controller_nodes", "Enrolled nodes.", byState);
  sheet.gauge("ctl_controller_node_fault", "What keeps a node out of service.", faults);
  addQueues(sheet, leader);
}
