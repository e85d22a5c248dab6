// The ways to a node without an agent. Loaded only when one is needed.
import type { GroupResolver } from "../../nodeset/index.ts";
import { messageOf } from "../../proto/errors.ts";
import { createOpensshDialer } from "../openssh/dialer.ts";
import type { Prompter } from "../prompter.ts";
import type { Reach } from "../reach.ts";
import type { Dialer } from "../shell/host.ts";
import { shellTransport } from "../shell/transport.ts";
import type { Gap } from "../ssh/gaps.ts";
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

  /** What the ssh client in this process cannot do as the configuration asks, for this node or a gateway to it. */
  #gapOf(node: string, user: string | undefined): Gap | undefined {
    if (this.#customised) return { reason: "an ssh program or its options were given", unsafe: true };
    const gateways = this.#topology?.routesTo(node).flat() ?? [];
    const gaps = [this.#config.gapOf(node, user), ...gateways.map((gateway) => this.#config.gapOf(gateway))];
    return gaps.find((gap) => gap?.unsafe) ?? gaps.find(Boolean);
  }

  /** The client that takes the node, or why none does. */
  #choose(node: string, { via, user }: Reach): { client: "ssh" | "openssh"; gap?: Gap } | { refusal: string } {
    try {
      const gap = this.#gapOf(node, user);
      if (via !== "ssh") return { client: gap || via === "openssh" ? "openssh" : "ssh", gap };
      return gap?.unsafe ? { refusal: `this needs --via openssh: ${gap.reason}` } : { client: via, gap };
    } catch (error) {
      return { refusal: messageOf(error) };
    }
  }

  wayTo(node: string, reach: Reach): Way {
    const choice = this.#choose(node, reach);
    if ("refusal" in choice) return { transport: null, detail: choice.refusal };
    const { client, gap } = choice;
    const chains = this.#topology?.routesTo(node).map((chain) => chain.join(" > ")) ?? [];
    // Past an unsafe gap, only the system's ssh knows the address.
    const address = gap?.unsafe ? "as configured" : this.#config.describe(node, reach.user);
    const through = chains.length > 0 ? ` through ${chains.join(" or ")}` : "";
    const why = gap ? `, ${client === "ssh" ? "without" : "by the system's ssh:"} ${gap.reason}` : "";
    return { transport: client, detail: address + through + why };
  }

  /** For one run. */
  transport(reach: Reach): Transport {
    for (const dialer of Object.values(this.#dialers)) dialer.forgetFailures();
    const options = { notice: (message: string) => this.prompter.notice(message) };
    const clients = {
      ssh: shellTransport(this.#dialers.ssh, options),
      openssh: shellTransport(this.#dialers.openssh, options),
    };
    if (reach.via === "openssh") return clients.openssh;
    return byNode((node) => {
      const choice = this.#choose(node, reach);
      return "refusal" in choice ? refusing(withoutExit("unreachable", null, choice.refusal)) : clients[choice.client];
    });
  }

  async close(): Promise<void> {
    await Promise.all(Object.values(this.#dialers).map((dialer) => dialer.close()));
  }
}
