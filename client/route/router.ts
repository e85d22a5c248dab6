import { fold, isSample, type NodeSet } from "../../nodeset/index.ts";
import type { Sources } from "../../nodeset/inventory/groups-conf.ts";
import { isOutage, UnavailableError, UsageError } from "../../proto/errors.ts";
import type { wire } from "../../proto/messages.ts";
import { checkName } from "../../proto/names.ts";
import type { Cluster } from "../bus/cluster.ts";
import { refusalOf } from "../bus/dispatch.ts";
import { BusTransport } from "../bus/transport.ts";
import { type GroupOptions, Groups } from "../groups.ts";
import { type Capacity, UNLIMITED } from "../pacer.ts";
import type { Prompter } from "../prompter.ts";
import type { Reach } from "../reach.ts";
import { type Selection, select } from "../targets.ts";
import { refusing } from "../transport.ts";
import type { Agentless } from "./agentless.ts";
import { byNode, deferred } from "./compose.ts";
import { recallGroups } from "./known-groups.ts";
import type { Route, Way } from "./way.ts";

// One request names every target, and must fit in a message of the bus.
const MAX_TARGETS = 100_000;
// Processes at once, where each costs this machine a connection or a child.
const AGENTLESS: Capacity = { atOnce: 64 };
// The steps of one command do not each wait for a cluster that is down, nor each say so.
const OUTAGE_MEMORY_MS = 10_000;
// A command may read its selection several times, and says once what is amiss with it.
const NOTICE_MEMORY_MS = 10_000;
// A long-lived client reads its inventory files again after ClusterShell's default cache time.
const INVENTORY_MEMORY_MS = 3_600_000;

/** Chooses the way to each node. */
export class Router {
  readonly #agentless = new Map<string, Promise<Agentless>>();
  readonly #sources = new Map<string | undefined, { sources: Sources; until: number }>();
  /** The nodes of whose way over ssh the user has been told, until their agents are seen again. */
  readonly #diverted = new Set<string>();
  /** Those that are yet to be told, by cause. */
  readonly #untold = new Map<string, string[]>();
  readonly #said = new Map<string, number>();
  #outage: { error: Error; until: number } | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly prompter: Prompter,
  ) {}

  /** Throws only if the request is wrong, or its groups cannot be known. */
  async route(selection: Selection, reach: Reach): Promise<Route> {
    const { sshConfig, topology } = reach;
    // A fault in a file that the caller named stops the run before it starts anywhere.
    if (sshConfig !== undefined || topology !== undefined) await this.#ssh(reach);
    const groups = this.groups(selection, reach);
    const set = await this.select(selection, groups);
    if (set.size === 0) throw new UsageError("the node set is empty: there is no node to run on");
    if (set.size > MAX_TARGETS) throw new UsageError(`a run has at most ${MAX_TARGETS} nodes; this has ${set.size}`);
    const nodes = [...set].map((node) => checkName("node", node));
    const route = await this.#routeTo(nodes, reach);
    const fromFiles = groups.usedLocal || !this.cluster.configured;
    if (fromFiles && selection.targets?.includes("@") && isSample(set.toString())) await this.#refuseSamples(route);
    return route;
  }

  select(selection: Selection, groups: Groups = this.groups(selection)): Promise<NodeSet> {
    return select(selection, groups, (message) => {
      const now = performance.now();
      for (const [said, until] of this.#said) if (until < now) this.#said.delete(said);
      if (this.#said.has(message)) return;
      this.#said.set(message, now + NOTICE_MEMORY_MS);
      this.prompter.notice(message);
    });
  }

  /** Whoever has ClusterShell installed, and never set up, would not expect ssh to try a hundred made-up names. */
  async #refuseSamples({ nodes, wayTo }: Route): Promise<void> {
    const { configured, home } = this.cluster;
    const ways = configured ? await Promise.all(nodes.map(wayTo)) : [];
    if (ways.some(({ transport }) => transport === "bus")) return;
    const advice = configured ? "set up an inventory" : `set up an inventory, as no cluster is configured in ${home}`;
    throw new UsageError(`${fold(nodes)} are only the nodes of ClusterShell's sample groups: ${advice}`);
  }

  async #routeTo(nodes: string[], reach: Reach): Promise<Route> {
    const { via = "auto" } = reach;
    if (via === "local") {
      const { localTransport } = await import("../local/transport.ts");
      return {
        nodes,
        transport: localTransport({ notice: (message) => this.prompter.notice(message) }),
        wayTo: async () => ({ transport: via, detail: "here" }),
        capacityOf: () => AGENTLESS,
      };
    }
    const overSsh: Route = {
      nodes,
      transport: deferred(async () => (await this.#ssh(reach)).transport(reach)),
      wayTo: async (node) => (await this.#ssh(reach)).wayTo(node, reach),
      capacityOf: () => AGENTLESS,
    };
    if (via === "ssh" || via === "openssh" || (via === "auto" && !this.cluster.configured)) return overSsh;
    const fallback = this.#mayUseSsh(reach) ? overSsh : undefined;
    try {
      return await this.#unlessDown(() => this.#overBus(nodes, fallback), fallback !== undefined);
    } catch (error) {
      if (fallback && isOutage(error)) return fallback;
      const refusal = refusalOf(error);
      return {
        nodes,
        transport: refusing(refusal),
        wayTo: async () => ({ transport: null, detail: refusal.error ?? "" }),
      };
    }
  }

  #mayUseSsh({ via = "auto", sshConfig }: Reach): boolean {
    // A dev cluster's node names are made up: only a configuration of the caller's can give them a meaning.
    const madeUp = this.cluster.profile.dev && sshConfig === undefined;
    return via === "auto" ? !madeUp : via !== "bus";
  }

  async #overBus(asked: string[], fallback: Route | undefined): Promise<Route> {
    const connection = await this.cluster.connect();
    const located = await connection.locate(asked);
    const places = new Map(located.locations.map((location) => [location.node, location]));
    const nodes = [...places.keys()];
    const bus = new BusTransport(connection, located, fallback !== undefined);
    for (const { node, instance } of located.locations) if (instance) this.#diverted.delete(node);
    const wayTo = async (node: string): Promise<Way> => {
      const { instance, enrolled, denied } = places.get(node) ?? {};
      if (instance) return { transport: "bus", detail: "its agent is up" };
      if (denied) return { transport: null, detail: "outside your grant" };
      return fallback?.wayTo(node) ?? { transport: null, detail: enrolled ? "its agent is down" : "not enrolled" };
    };
    if (!fallback) return { nodes, transport: bus, wayTo };
    // An enrolled node goes through the controller even if its agent is down, so that a refusal is heard.
    const overSsh = new Set(nodes.filter((node) => !places.get(node)?.enrolled));
    return {
      nodes,
      wayTo,
      transport: byNode((node) => (overSsh.has(node) ? fallback.transport : bus)),
      capacityOf: (node) => (overSsh.has(node) ? AGENTLESS : UNLIMITED),
      reroute: (node, { error }) => {
        if (overSsh.has(node)) return false;
        overSsh.add(node);
        this.#tellDiverted(node, error ?? "the agent is down");
        return true;
      },
    };
  }

  /** Nodes that are diverted together share one notice. */
  #tellDiverted(node: string, cause: string): void {
    if (this.#diverted.has(node)) return;
    this.#diverted.add(node);
    const nodes = this.#untold.get(cause) ?? [];
    this.#untold.set(cause, nodes);
    if (nodes.push(node) > 1) return;
    queueMicrotask(() => {
      this.#untold.delete(cause);
      this.prompter.notice(`${fold(nodes)}: ${cause}; going on over ssh (--via bus forbids that)`);
    });
  }

  /** With `reach`, the groups are for a run, which may go on over ssh with the last known ones. */
  groups(options: GroupOptions, reach?: Reach): Groups {
    return new Groups(
      {
        controller: this.cluster.configured ? () => this.#directory(reach) : undefined,
        local: (groupsConf) => this.#inventories(groupsConf),
        notice: (message) => this.prompter.notice(message),
      },
      options,
    );
  }

  async #inventories(groupsConf: string | undefined): Promise<Sources> {
    const known = this.#sources.get(groupsConf);
    if (known && performance.now() < known.until) return known.sources;
    const sources = await (await import("../../nodeset/inventory/discover.ts")).discoverSources(groupsConf);
    this.#sources.set(groupsConf, { sources, until: performance.now() + INVENTORY_MEMORY_MS });
    return sources;
  }

  async #directory(reach: Reach | undefined): Promise<{ directory: wire.Directory; stale?: boolean }> {
    const goesOn = reach !== undefined && this.#mayUseSsh(reach);
    try {
      return { directory: await this.#unlessDown(() => this.cluster.directory(), goesOn) };
    } catch (error) {
      if (!goesOn || !isOutage(error)) throw error;
      const known = recallGroups(this.cluster.home);
      if (!known) {
        throw new UnavailableError(
          "no groups are known from before the outage: name the nodes themselves, or a local group as @source:group",
        );
      }
      const seen = known.seen.toISOString().replace(/\.\d+/, "");
      this.prompter.notice(`using the last known groups, from ${seen}; they may have changed since`);
      return { directory: known.directory, stale: true };
    }
  }

  async #unlessDown<Result>(ask: () => Promise<Result>, goesOn: boolean): Promise<Result> {
    if (goesOn && this.#outage && performance.now() < this.#outage.until) throw this.#outage.error;
    try {
      return await ask();
    } catch (error) {
      if (goesOn && isOutage(error)) {
        this.#outage = { error, until: performance.now() + OUTAGE_MEMORY_MS };
        this.prompter.notice(error.message);
        this.prompter.notice("going on without the cluster, over ssh; this is not in the audit log");
      }
      throw error;
    }
  }

  #ssh(reach: Reach): Promise<Agentless> {
    const key = JSON.stringify([reach.sshConfig, reach.sshProgram, reach.sshOptions, reach.topology]);
    const ssh =
      this.#agentless.get(key) ??
      import("./agentless.ts").then(({ Agentless }) =>
        Agentless.open(reach, this.prompter, () => this.groups({}, reach).loaded()),
      );
    this.#agentless.set(key, ssh);
    // The caller hears of the failure. The file may be there for the next one.
    ssh.catch(() => this.#agentless.get(key) === ssh && this.#agentless.delete(key));
    return ssh;
  }

  async close(): Promise<void> {
    // One that failed to load has been reported to whoever needed it, and holds nothing.
    await Promise.allSettled([...this.#agentless.values()].map(async (ssh) => (await ssh).close()));
  }
}
