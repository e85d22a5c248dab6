// What a controller process keeps from one term to the next: its credentials and connections.
import type { NatsConnection } from "@nats-io/nats-core";
import type { Logger } from "pino";
import { type ControllerHome, readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { Link } from "../proto/link.ts";
import type { Retention } from "./auditor.ts";
import type { JobOptions } from "./jobs/parts.ts";
import { LogMark } from "./log-mark.ts";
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
  /** Replace a stored state that is missing or damaged with an empty one. */
  startEmpty?: boolean;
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
  mark: LogMark;
  /** The broker was away when this controller started. */
  hasWaited: boolean;
  /** Mails or logs the end of a job. It never rejects, and is not to be waited for. */
  notify: Notify;
  /** Emits `disconnect` and `reconnect` for either connection. */
  links: EventTarget;
}

function follow(connection: NatsConnection, links: EventTarget, log: Logger): void {
  new Link(connection, (connected) => {
    log.info(connected ? "the broker is back" : "lost the broker");
    if (!connection.isClosed()) links.dispatchEvent(new Event(connected ? "reconnect" : "disconnect"));
  });
}

export async function openSite(options: ControllerOptions, log: Logger): Promise<Site> {
  const notify = createNotify(options.mail ?? {}, log);
  const home = await readControllerHome(options.folder);
  let hasWaited = false;
  const waitForBroker = (reason: string): void => {
    hasWaited = true;
    log.warn(`waiting: ${reason}`);
  };
  const bus = await connectBus(home.profile, { waitForBroker });
  const system = await connectBus(home.system, { waitForBroker });
  const links = new EventTarget();
  follow(bus, links, log.child({ connection: "bus" }));
  follow(system, links, log.child({ connection: "system" }));
  const stream = await LogStream.open(bus);
  const replicas = new Replicas(system, home.authority.accountKey, stream);
  const mark = new LogMark(options.folder, (line) => log.warn(line));
  return { options, log, home, bus, system, stream, replicas, mark, hasWaited, notify, links };
}
