import { setMaxListeners } from "node:events";
import type { Prompter } from "../prompter.ts";
import { type Channel, DialError, type Dialer, type DialOptions, type Extras, type ShellHost } from "../shell/host.ts";
import { addressOf, type SshConfig } from "./config.ts";
import type { Connection } from "./connection.ts";
import type { Connector } from "./connector.ts";
import { cancelled, dialErrorOf, unlessCancelled } from "./failure.ts";
import { Pool } from "./pool.ts";
import type { Target } from "./target.ts";
import type { Topology } from "./topology.ts";

// So that each node does not wait for a dead gateway again.
const GATEWAY_DOWN_MS = 30_000;
// A node that two working gateways cannot reach is down itself.
const GATEWAYS_PER_NODE = 2;

export interface SshDialerOptions {
  config: SshConfig;
  topology?: Topology;
  prompter: Prompter;
}

class GatewayError extends DialError {}

interface Gateway {
  connection: Promise<Connection>;
  failed?: boolean;
  isStale(): boolean;
}

class SshDialer implements Dialer {
  readonly transport = "ssh";
  readonly #closing = new AbortController();
  readonly #dials = new Set<AbortController>();
  readonly #pool = new Pool();
  readonly #gateways = new Map<string, Gateway>();
  #connector: Promise<Connector> | undefined;

  constructor(private readonly options: SshDialerOptions) {
    setMaxListeners(0, this.#closing.signal);
  }

  async dial(node: string, options: DialOptions): Promise<ShellHost> {
    if (options.signal.aborted || this.#closing.signal.aborted) throw cancelled();
    const key = this.#poolKey(node, options.user);
    // Forwarding lasts as long as its connection, so that serves nothing else.
    const forwards = options.sshAgent !== undefined;
    let untried = forwards ? undefined : this.#pool.take(key);
    let connection = untried ?? (await this.#connect(node, options));
    let released = false;
    const exec = async (line: string, extras: Extras = {}): Promise<Channel> => {
      const kept = untried;
      untried = undefined;
      try {
        return await connection.exec(line, extras, forwards, options.timeoutMs);
      } catch (error) {
        if (!kept?.lost || released) throw dialErrorOf(error);
      }
      // It broke while it was kept, as when the node restarts. No command is sent before a session is open.
      connection = await this.#connect(node, options);
      if (!released) return exec(line, extras);
      connection.end();
      throw cancelled();
    };
    return {
      exec,
      release: () => {
        if (forwards) connection.end();
        else if (!released) this.#pool.keep(key, connection);
        released = true;
      },
    };
  }

  /** A kept connection serves a node only while the configuration still leads there. */
  #poolKey(node: string, user: string | undefined): string {
    try {
      return JSON.stringify([node, this.options.config.path(node, user).map(addressOf)]);
    } catch (error) {
      throw dialErrorOf(error);
    }
  }

  forgetFailures(): void {
    for (const [key, { failed }] of this.#gateways) if (failed) this.#gateways.delete(key);
    // A connector that did not load has been reported to those who dialled.
    this.#connector?.then((connector) => connector.forgetFailures()).catch(() => {});
  }

  async close(): Promise<void> {
    this.#closing.abort();
    for (const dial of this.#dials) dial.abort();
    (await this.#connector)?.endAll();
  }

  async #connect(node: string, options: DialOptions): Promise<Connection> {
    if (options.signal.aborted || this.#closing.signal.aborted) throw cancelled();
    const dial = new AbortController();
    const abort = (): void => dial.abort();
    this.#dials.add(dial);
    setMaxListeners(0, options.signal);
    options.signal.addEventListener("abort", abort);
    try {
      return await this.#byAnyRoute(node, { ...options, signal: dial.signal });
    } catch (error) {
      throw dialErrorOf(error);
    } finally {
      options.signal.removeEventListener("abort", abort);
      this.#dials.delete(dial);
    }
  }

  async #byAnyRoute(node: string, options: DialOptions): Promise<Connection> {
    const { user, signal } = options;
    const routes = this.options.topology?.routesTo(node) ?? [];
    const gatewayErrors: DialError[] = [];
    const nodeErrors = new Map<string | undefined, DialError>();
    for (const route of routes.length > 0 ? routes : [[]]) {
      if (nodeErrors.has(route.at(-1))) continue;
      try {
        return await this.#reach(this.options.config.path(node, user, route), "node", options);
      } catch (error) {
        if (error instanceof GatewayError) gatewayErrors.push(error);
        else if (!(error instanceof DialError) || error.status === "denied" || signal.aborted) throw error;
        else if (nodeErrors.set(route.at(-1), error).size >= GATEWAYS_PER_NODE) break;
      }
    }
    const [nodeError] = nodeErrors.values();
    const status = gatewayErrors.every((error) => error.status === "denied") ? "denied" : "unreachable";
    throw (
      nodeError ?? new DialError(status, [...new Set(gatewayErrors.map(({ message }) => message))].sort().join("; "))
    );
  }

  async #reach(path: Target[], role: "node" | "gateway", options: DialOptions): Promise<Connection> {
    const { timeoutMs, signal, sshAgent } = options;
    const { config, prompter } = this.options;
    const [target, before] = [path.at(-1), path.at(-2)];
    if (!target) throw new Error("a path ends at its node");
    const gap = [...config.gaps.of(target)].find(({ unsafe }) => unsafe);
    if (gap) throw new DialError("unreachable", `${gap.reason} needs the system's ssh: use --via openssh`);
    this.#connector ??= import("./connector.ts").then(({ Connector }) => new Connector(config.knownHosts, prompter));
    const connector = await this.#connector;
    const through = before && (await unlessCancelled(this.#gateway(path.slice(0, -1), timeoutMs), signal));
    try {
      return await connector.connect({ target, through, role, timeoutMs, signal, sshAgent });
    } catch (error) {
      if (!through?.lost || signal.aborted) throw error;
      throw new GatewayError("unreachable", `gateway ${before?.name}: ${through.lost.message}`);
    }
  }

  /** The one connection to the last host of this path, which no single node's cancellation ends. */
  #gateway(path: Target[], timeoutMs: number): Promise<Connection> {
    const key = JSON.stringify(path.map((target) => [target.name, addressOf(target)]));
    const known = this.#gateways.get(key);
    if (known && !known.isStale()) return known.connection;
    const gateway: Gateway = {
      isStale: () => false,
      connection: this.#reach(path, "gateway", { timeoutMs, signal: this.#closing.signal }).then(
        (connection) => {
          gateway.isStale = () => connection.lost !== undefined;
          return connection;
        },
        (error: unknown) => {
          const until = performance.now() + GATEWAY_DOWN_MS;
          gateway.failed = true;
          gateway.isStale = () => performance.now() > until;
          if (error instanceof GatewayError) throw error;
          const { status, message } = dialErrorOf(error);
          throw new GatewayError(status, `gateway ${path.at(-1)?.name}: ${message}`);
        },
      ),
    };
    this.#gateways.set(key, gateway);
    return gateway.connection;
  }
}

export function createSshDialer(options: SshDialerOptions): Dialer {
  return new SshDialer(options);
}
