// The ways to a node without an agent. Loaded only when one is needed.
import type { GroupResolver } from "../../nodeset/index.ts";
import { createOpensshDialer } from "../openssh/dialer.ts";
import type { Prompter } from "../prompter.ts";
import type { Reach } from "../reach.ts";
import type { Dialer } from "../shell/host.ts";
import { shellTransport } from "../shell/transport.ts";
import {
  createSshDialer,
  loadSshConfig,
  readTopology,
  type SshConfig,
  type Topology,
  topologyNeedsGroups,
} from "../ssh/index.ts";
import type { Settings } from "../ssh/settings.ts";
import { refusing, type Transport, withoutExit } from "../transport.ts";
import { byNode } from "./compose.ts";
import type { Way } from "./way.ts";

/** The ssh clients of one configuration, with their open connections. */
export class Agentless {
  readonly #config: SshConfig;
  readonly #topology: Topology | undefined;
  readonly #customised: boolean;
  readonly #dialers: Record<"ssh" | "openssh", Dialer>;

  /** `loadGroups` is called only if the topology names a group or has a wildcard. */
  static async open(reach: Reach, prompter: Prompter, loadGroups: () => Promise<GroupResolver>): Promise<Agentless> {
    const needed = reach.topology !== undefined && topologyNeedsGroups(reach.topology);
    return new Agentless(reach, prompter, needed ? await loadGroups() : undefined);
  }

  constructor(
    { sshConfig, sshProgram, sshOptions, topology: routes }: Reach,
    private readonly prompter: Prompter,
    groups?: GroupResolver,
  ) {
    const config = loadSshConfig(sshConfig);
    const topology = routes === undefined ? undefined : readTopology(routes, { groups });
    const jumpsTo = topology && ((node: string): string[][] => topology.routesTo(node));
    this.#customised = (sshProgram ?? sshOptions) !== undefined;
    this.#config = config;
    this.#topology = topology;
    this.#dialers = {
      ssh: createSshDialer({ config, topology, prompter }),
      openssh: createOpensshDialer({
        settingsOf: this.#settingsOf.bind(this),
        configFile: sshConfig,
        program: sshProgram,
        arguments: sshOptions,
        jumpsTo,
        prompter,
      }),
    };
  }

  #settingsOf(node: string, user: string | undefined): Settings | undefined {
    // Another program, or options of the user's, may mean another configuration.
    if (this.#customised) return undefined;
    try {
      return this.#config.path(node, user).at(-1)?.settings;
    } catch {
      // The system's ssh is the judge of its own configuration.
      return undefined;
    }
  }

  /** Why the ssh client in this process cannot do what the configuration asks, for this node or a gateway to it. */
  #obstacle(node: string, user: string | undefined): string | undefined {
    if (this.#customised) return "an ssh program or its options were given";
    const gateways = this.#topology?.routesTo(node).flat() ?? [];
    return gateways.reduce(
      (found, gateway) => found ?? this.#config.needsOpenssh(gateway),
      this.#config.needsOpenssh(node, user),
    );
  }

  wayTo(node: string, { via, user }: Reach): Way {
    const obstacle = via === "openssh" ? undefined : this.#obstacle(node, user);
    const chains = this.#topology?.routesTo(node).map((chain) => chain.join(" > ")) ?? [];
    const address = this.#config.describe(node, user) + (chains.length > 0 ? ` through ${chains.join(" or ")}` : "");
    if (!obstacle) return { transport: via === "openssh" ? via : "ssh", detail: address };
    if (via === "ssh") return { transport: null, detail: `this needs --via openssh: ${obstacle}` };
    return { transport: "openssh", detail: `${address}, by the system's ssh: ${obstacle}` };
  }

  transport({ via, user }: Reach): Transport {
    const options = { notice: (message: string) => this.prompter.notice(message) };
    const ssh = shellTransport(this.#dialers.ssh, options);
    const openssh = shellTransport(this.#dialers.openssh, options);
    if (via === "openssh") return openssh;
    return byNode((node) => {
      const obstacle = this.#obstacle(node, user);
      if (!obstacle) return ssh;
      return via === "ssh"
        ? refusing(withoutExit("unreachable", null, `this needs --via openssh: ${obstacle}`))
        : openssh;
    });
  }

  async close(): Promise<void> {
    await Promise.all(Object.values(this.#dialers).map((dialer) => dialer.close()));
  }
}
