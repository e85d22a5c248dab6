// Takes the place of the process start and of /proc in a simulated agent.
import { setTimeout as delay } from "node:timers/promises";
import type { startProcess } from "../../agent/process/start.ts";
import { DONE, Service } from "../../agent/sessions-service.ts";
import { wire } from "../../proto/messages.ts";

/** The only command that a simulated agent knows. */
export const COMMAND = "echo $CTL_NODE";
export const PROCESSES = 20;

function sampleOf(rows: number): wire.Sample {
  const solver = { user: "ann", state: "R", name: "solver", command: "/opt/bin/solver --mesh wing.msh", rss: 1e9 };
  return new wire.Sample({
    cpus: 64,
    cpu: 100 * Math.random(),
    load1: 64 * Math.random(),
    processes: PROCESSES,
    memoryTotal: 1e11,
    memoryAvailable: 8e10,
    rows: Array.from(
      { length: Math.min(rows, PROCESSES) },
      (_, index) => new wire.ProcessRow({ ...solver, pid: 1000 + index, cpu: 100 * Math.random() }),
    ),
  });
}

async function watch(service: Service, { firstMs, intervalMs, count, rows }: wire.Watch): Promise<wire.Ended> {
  for (let sent = 0; !service.over && (count === 0 || sent < count); sent++) {
    await delay(sent === 0 ? firstMs : intervalMs);
    const bytes = wire.Sample.encode(sampleOf(rows)).finish();
    service.print(1, Buffer.from(`=${Buffer.from(bytes).toString("base64")}\n`));
  }
  return DONE;
}

export const standIn: typeof startProcess = async (spec, { env, mayStart }, observer) => {
  if (mayStart?.() === false) return void observer.ended(new wire.Ended({ how: wire.Ended.How.DECLINED }));
  return new Service(observer).begin(async (service) => {
    if (spec.watch) return watch(service, new wire.Watch(spec.watch));
    if (spec.line !== COMMAND) throw new Error(`a simulated agent knows only \`${COMMAND}\``);
    service.print(1, Buffer.from(`${env.CTL_NODE}\n`));
    return DONE;
  });
};
