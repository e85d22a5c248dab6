// Three brokers on the loopback interface with nothing but JetStream: no TLS, no credentials, and no daemon of ctl.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, existsSync, mkdirSync, openSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";
import { STREAM } from "../../controller/log-stream.ts";
import { formatSyncConfig } from "../../deploy/broker-config.ts";
import { isMute, mayStartMute, ROUTES_PATH } from "../../deploy/broker-voice.ts";
import { freePorts, LOOPBACK } from "../../deploy/dev/port.ts";
import { findNatsServer, isAtLeast } from "../../deploy/nats-server.ts";
import { connect } from "../../proto/transport.ts";
import { eventually } from "./patience.ts";

export const ACCOUNT = "CTL";
export const BROKERS = ["b1", "b2", "b3"];

const REJOIN_MS = 20_000;

// A record in a block file of nats-server: length, number, time, length of the subject, the rest, and a checksum.
const [NUMBER_AT, REST_AT, CHECKSUM_BYTES] = [4, 22, 8];
const LENGTH_MASK = 0x7fff_ffff;

export class Trio {
  readonly #server = findNatsServer(console.error);
  readonly #children = new Map<string, ChildProcess>();
  readonly #mute = new Set<string>();

  private constructor(
    private readonly folder: string,
    private readonly ports: number[],
  ) {}

  static async start(folder: string): Promise<Trio> {
    const trio = new Trio(folder, await freePorts(3 * BROKERS.length));
    for (const name of BROKERS) trio.start(name);
    return trio;
  }

  store(name: string): string {
    return join(this.folder, name);
  }

  /** The folder with one replica's messages. */
  blocks(name: string): string {
    return join(this.store(name), "jetstream", ACCOUNT, "streams", STREAM, "msgs");
  }

  start(name: string): void {
    const index = BROKERS.indexOf(name);
    const routes = this.ports.slice(BROKERS.length, 2 * BROKERS.length).map((port) => `${LOOPBACK}:${port}`);
    const monitor = `${LOOPBACK}:${this.ports[2 * BROKERS.length + index]}`;
    const config = `server_name: ${name}
      listen: "${LOOPBACK}:${this.ports[index]}"
      http: "${monitor}"
      ping_interval: "5s"
      ping_max: 3
      accounts { ${ACCOUNT} { jetstream: enabled, users: [{ user: controller }] }, SYS { users: [{ user: system }] } }
      system_account: SYS
      jetstream {
        store_dir: "${this.store(name)}"
        ${formatSyncConfig(isAtLeast(this.#server, 2, 10))}
      }
      cluster { name: ctl, listen: "${routes[index]}", routes: ${JSON.stringify(routes.map((at) => `nats://${at}`))} }`;
    mkdirSync(this.folder, { recursive: true });
    writeFileSync(`${this.store(name)}.conf`, config);
    const log = openSync(`${this.store(name)}.log`, "a");
    const child = spawn(this.#server.path, ["--config", `${this.store(name)}.conf`], { stdio: ["ignore", log, log] });
    closeSync(log);
    this.#children.set(name, child);
    child.on("exit", () => {
      this.#children.delete(name);
      if (this.#mute.delete(name)) this.start(name);
    });
    void this.#endIfMute(name, child, monitor);
  }

  /** As `ctl broker` does. */
  async #endIfMute(name: string, child: ChildProcess, monitor: string): Promise<void> {
    const hasEnded = (): boolean => this.#children.get(name) !== child;
    if (!mayStartMute(this.#server) || !(await isMute(`http://${monitor}${ROUTES_PATH}`, hasEnded))) return;
    console.error(`${name} started mute, and is started anew`);
    this.#mute.add(name);
    child.kill("SIGKILL");
  }

  isRunning(name: string): boolean {
    return this.#children.has(name);
  }

  /** Waits for the exit, if the signal ends the broker. */
  async signal(name: string, signal: "SIGKILL" | "SIGINT" | "SIGSTOP" | "SIGCONT"): Promise<void> {
    const child = this.#children.get(name);
    if (signal === "SIGKILL" || signal === "SIGINT") this.#mute.delete(name);
    child?.kill(signal);
    if (child && (signal === "SIGKILL" || signal === "SIGINT")) await once(child, "exit");
  }

  async stop(): Promise<void> {
    await Promise.all(BROKERS.map((name) => this.signal(name, "SIGKILL")));
  }

  /** With a controller's pings. */
  async connect(user: "controller" | "system" = "controller", only?: string): Promise<NatsConnection> {
    const servers = (only ? [only] : BROKERS).map((name) => `${LOOPBACK}:${this.ports[BROKERS.indexOf(name)]}`);
    const retries = { timeout: 1500, reconnectTimeWait: 100, maxReconnectAttempts: -1, ignoreAuthErrorAbort: true };
    return eventually("a broker answers", () =>
      connect({ servers, user, pingInterval: 750, maxPingOut: 3, ignoreClusterUpdates: true, ...retries }),
    );
  }

  /** The broker that serves the log, once the others have caught up. One that does not is started again, as an admin would. */
  async leader(bus: NatsConnection, onRestart = (_name: string): void => {}): Promise<string> {
    const { streams } = await jetstreamManager(bus, { checkAPI: false, timeout: 700 });
    let since = performance.now();
    return eventually("all replicas are current", async () => {
      const { leader, replicas = [] } = (await streams.info(STREAM)).cluster ?? {};
      const behind = replicas.find(({ current, offline }) => offline || !current)?.name;
      if (!behind) return replicas.length === BROKERS.length - 1 && leader;
      if (performance.now() - since < REJOIN_MS) return undefined;
      onRestart(behind);
      await this.signal(behind, "SIGKILL");
      this.start(behind);
      since = performance.now();
      return undefined;
    });
  }

  /** The messages in one replica's files, by number. Some that were deleted are among them. */
  messages(name: string): Map<number, Buffer> {
    const folder = this.blocks(name);
    const messages = new Map<number, Buffer>();
    for (const file of existsSync(folder) ? readdirSync(folder).filter((each) => each.endsWith(".blk")) : []) {
      let rest = readFileSync(join(folder, file));
      while (rest.length > REST_AT) {
        const length = rest.readUInt32LE() & LENGTH_MASK;
        if (length < REST_AT || length > rest.length) break;
        const content = rest.subarray(REST_AT, length - CHECKSUM_BYTES);
        if (content.length > 0) messages.set(Number(rest.readBigUInt64LE(NUMBER_AT)), content);
        rest = rest.subarray(length);
      }
    }
    return messages;
  }
}
