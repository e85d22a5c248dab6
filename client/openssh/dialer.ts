import { messageOf } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import type { Prompter } from "../prompter.ts";
import { type Channel, DialError, type Dialer, type DialOptions, type ShellHost } from "../shell/host.ts";
import type { Settings } from "../ssh/settings.ts";
import { SystemSsh } from "./client.ts";
import { startRelayed } from "./relay.ts";
import { commonArguments, forwarding, settings, TERMINAL } from "./settings.ts";

export interface OpensshOptions {
  /** As ssh's `-F`. */
  configFile?: string;
  /** In place of `ssh`, with its first arguments. */
  program?: readonly string[];
  /** These come before ours, and so override them. */
  arguments?: readonly string[];
  /** Alternative chains of gateways to a node, each from the nearest gateway on. */
  jumpsTo?: (node: string) => string[][];
  /** What the configuration says of a node. Without it, the node gets no messages. */
  settingsOf?: (node: string, user?: string) => Settings | undefined;
  prompter: Prompter;
}

// A gateway's connection has no session to end it. This ends it when our end of its standard input closes.
const LIFELINE = ["/bin/sh", "-c", 'exec 3<&0; { read _ <&3; kill 0; } >/dev/null 2>&1 & exec "$@"', "sh"];

class OpensshDialer implements Dialer {
  readonly transport = "openssh";
  #common: string[] | undefined;
  /** By chain: the arguments that lead a connection through it. A chain that is down is not tried again in that run. */
  readonly #gateways = new Map<string, Promise<string[]>>();
  readonly #down = new Set<string>();
  #closed = false;
  #system: SystemSsh | undefined;

  constructor(private readonly options: OpensshOptions) {}

  get #arguments(): string[] {
    this.#common ??= [...(this.options.arguments ?? []), ...commonArguments(this.options.configFile)];
    return this.#common;
  }

  get #ssh(): SystemSsh {
    if (this.#closed) throw new DialError("unreachable", "the client has been closed");
    this.#system ??= new SystemSsh(this.options.prompter, this.options.program);
    return this.#system;
  }

  async dial(node: string, options: DialOptions): Promise<ShellHost> {
    const way = await this.#wayTo(node, options.timeoutMs);
    const user = options.user === undefined ? [] : ["-l", options.user];
    const args = [...this.#arguments, ...settings("PermitLocalCommand=no"), ...way, ...user, "--", node];
    const agent = options.sshAgent === undefined ? [] : forwarding(options.sshAgent);
    return {
      exec: async (line, { terminal, opening, relay } = {}) => {
        const start = (first: string[]): Promise<Channel> =>
          this.#ssh.start([...first, ...agent, ...args, line], { ...options, opening });
        const configured = relay && this.options.settingsOf?.(node, options.user);
        if (!relay || !configured) return start(terminal ? TERMINAL : []);
        return startRelayed({ relay, configured, args: [...agent, ...args], timeoutMs: options.timeoutMs }, start);
      },
      release() {},
    };
  }

  forgetFailures(): void {
    for (const key of this.#down) this.#gateways.delete(key);
    this.#down.clear();
    this.#system?.forgetFailures();
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#system?.close();
  }

  async #wayTo(node: string, timeoutMs: number): Promise<string[]> {
    const failures: unknown[] = [];
    for (const chain of this.options.jumpsTo?.(node) ?? []) {
      try {
        return await this.#through(chain, timeoutMs);
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length === 0) return [];
    const denied = failures.every((error) => error instanceof DialError && error.status === "denied");
    throw new DialError(denied ? "denied" : "unreachable", [...new Set(failures.map(messageOf))].join("; "));
  }

  async #through(chain: string[], timeoutMs: number): Promise<string[]> {
    const gateway = chain.at(-1);
    if (gateway === undefined) return [];
    const key = chain.join(" ");
    const known = this.#gateways.get(key);
    if (known) return known;
    const opening = this.#through(chain.slice(0, -1), timeoutMs).then((way) =>
      this.#open(gateway, way, timeoutMs, () => this.#gateways.delete(key)),
    );
    this.#gateways.set(key, opening);
    opening.catch(() => this.#down.add(key));
    return opening;
  }

  async #open(gateway: string, way: string[], timeoutMs: number, onClose: () => void): Promise<string[]> {
    const socket = this.#ssh.newPath();
    // The local command runs once the socket is listening.
    const master = settings("ControlMaster=yes", "ControlPersist=no", "PermitLocalCommand=yes", "LocalCommand=echo");
    const args = ["-N", ...this.#arguments, ...master, ...way, "-S", socket, "--", gateway];
    const options = { timeoutMs, signal: new AbortController().signal };
    const channel = await this.#ssh.start(args, options, LIFELINE).catch((error: unknown) => {
      throw new DialError(
        error instanceof DialError ? error.status : "unreachable",
        `gateway ${gateway}: ${messageOf(error)}`,
      );
    });
    channel.stdout.resume();
    channel.stderr.resume();
    void channel.closed.then(onClose);
    // If the socket is gone, `false` keeps it from connecting by itself.
    const proxy = ["ssh", "-F", "/dev/null", "-S", socket, "-o", "ProxyCommand=false"].map(quote).join(" ");
    return settings(`ProxyCommand=${proxy.replaceAll("%", "%%")} -W '[%h]:%p' gateway`);
  }
}

/** Reaches nodes through the system's ssh. Its `exec` needs a line that begins by printing something. */
export function createOpensshDialer(options: OpensshOptions): Dialer {
  return new OpensshDialer(options);
}
