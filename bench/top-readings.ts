import type { Readings } from "../cli/top/state.ts";
import type { NodeStatus } from "../client/top/monitor.ts";
import { wire } from "../proto/messages.ts";

/** A cluster as top holds it after some minutes, with as many rows as it asks of thousands of nodes. */
export function madeUpReadings(count: number, command: string): Readings {
  const nodes = Array.from({ length: count }, (_, index): NodeStatus => {
    const scatter = (step: number): number => ((index * 7919 + step * 104_729) % 1000) / 10;
    const rows = Array.from(
      { length: 6 },
      (_, pid) =>
        new wire.ProcessRow({ pid, user: "ann", state: "R", command, cpu: scatter(pid), rss: scatter(pid + 9) * 1e7 }),
    );
    const memory = { memoryTotal: 1e11, memoryAvailable: scatter(1) * 1e9 };
    const sample = new wire.Sample({ cpus: 64, cpu: scatter(0), load1: index / 100, ...memory, rows });
    return {
      node: `node${index + 1}`,
      state: "up",
      sample,
      history: Array.from({ length: 120 }, (_, step) => scatter(step)),
    };
  });
  return {
    nodes,
    inventory: new Map(),
    jobs: "",
    intervalMs: 2000,
    limit: Number.POSITIVE_INFINITY,
    now: 0,
    notice: "",
  };
}
