// Serves a run that asks for samples. Nothing is read from /proc before the first watcher, or after the last.
import { setTimeout as delay } from "node:timers/promises";
import { wire } from "../../proto/messages.ts";
import { matches } from "../../proto/procfs.ts";
import { findAccount } from "../process/account.ts";
import type { startProcess } from "../process/start.ts";
import { DONE, Service } from "../sessions-service.ts";
import { ProcessReader } from "./reader.ts";
import { Sampler } from "./sampler.ts";
import { hidesProcesses } from "./system.ts";

const reader = new ProcessReader();

class WatchService extends Service {
  /** The watcher has not taken what was sent, so more would only be late. */
  behind = false;

  override pause(): void {
    this.behind = true;
  }

  override resume(): void {
    this.behind = false;
  }
}

async function report(service: WatchService, spec: wire.Spec, node: string): Promise<wire.Ended> {
  const { intervalMs, firstMs, count, rows, filter } = new wire.Watch(spec.watch ?? {});
  const { uid } = await findAccount(spec.account);
  const onlyOf = uid !== 0 && hidesProcesses() ? uid : undefined;
  const sampler = new Sampler(reader, { rows, filter: matches(filter, node) ? "" : filter, onlyOf });
  await sampler.prime();
  let sent = 0;
  for (let wait = firstMs; count === 0 || sent < count; wait = intervalMs) {
    await delay(wait, undefined, { ref: false });
    if (service.over) break;
    if (service.behind) continue;
    const bytes = wire.Sample.encode(await sampler.sample()).finish();
    service.print(1, Buffer.from(`=${Buffer.from(bytes).toString("base64")}\n`));
    sent++;
  }
  return DONE;
}

export const startWatch: typeof startProcess = async (spec, { env, mayStart }, observer) => {
  if (mayStart?.() === false) return void observer.ended(new wire.Ended({ how: wire.Ended.How.DECLINED }));
  return new WatchService(observer).begin((service) => report(service, spec, env.CTL_NODE ?? ""));
};
