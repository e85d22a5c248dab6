// What a controller process keeps from one term to the next: its credentials and connections.
import type { NatsConnection } from "@nats-io/nats-core";
import type { Logger } from "pino";
import { type ControllerHome, readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import type { Retention } from "./auditor.ts";
import type { JobOptions } from "./jobs/parts.ts";
import { LogStream } from "./log-stream.ts";
import { createNotify, type MailOptions, type Notify } from "./mail.ts";
import { Replicas } from "./replicas.ts";

export interface ControllerOptions {
  /** The folder with the controller's credentials. */
  folder: string;
  /** Tells controllers apart in logs and status. */
  name: string;
  retention: Retention;
  jobs: JobOptions;
  /** In batches of the log. */
  snapshotEvery: number;
  mail?: MailOptions;
}

export interface Site {
  options: ControllerOptions;
  log: Logger;
  home: ControllerHome;
  bus: NatsConnection;
  /** In the system account: for disconnect events, revocations and what each broker stores. */
  system: NatsConnection;
  stream: LogStream;
  replicas: Replicas;
  /** Mails or logs the end of a job. It never rejects, and is not to be waited for. */
  notify: Notify;
  /** Emits `disconnect` and `reconnect` for either connection. */
  links: EventTarget;
}

async function relayStatus(connection: NatsConnection, links: EventTarget, log: Logger): Promise<void> {
  for await (const { type } of connection.status()) {
    if (type !== "disconnect" && type !== "reconnect") continue;
    log.info(type === "disconnect" ? "lost the broker" : "the broker is back");
    if (!connection.isClosed()) links.dispatchEvent(new Event(type));
  }
}

export async function openSite(options: ControllerOptions, log: Logger): Promise<Site> {
  const notify = createNotify(options.mail ?? {}, log);
  const home = await readControllerHome(options.folder);
  const bus = await connectBus(home.profile, { waitForBroker: (reason) => log.warn(`waiting: ${reason}`) });
  const system = await connectBus(home.system, { waitForBroker: (reason) => log.warn(`waiting: ${reason}`) });
  const links = new EventTarget();
  void relayStatus(bus, links, log.child({ connection: "bus" }));
  void relayStatus(system, links, log.child({ connection: "system" }));
  const stream = await LogStream.open(bus);
  const replicas = new Replicas(system, home.authority.accountKey, stream);
  return { options, log, home, bus, system, stream, replicas, notify, links };
}
