// Which group a name means: the controller's, or one of an inventory on this machine.
import {
  type GroupResolver,
  type GroupSource,
  isSample,
  NodeSetError,
  NoListError,
  unknownSource,
} from "../nodeset/index.ts";
import type { Sources } from "../nodeset/inventory/groups-conf.ts";
import type { wire } from "../proto/messages.ts";
import { tokenOf } from "../proto/names.ts";

export interface GroupOptions {
  /** The only source of groups that name none. Default: `CTL_GROUP_SOURCE`, or the controller and then the default. */
  source?: string;
  /** A groups.conf to read in place of the usual ones. */
  groupsConf?: string;
}

/** Where the two kinds of group come from. Each is asked for only when a name needs it. */
export interface Origins {
  /** Absent if no cluster is configured. `stale` is set if these are the groups from before an outage. */
  controller?: () => Promise<{ directory: wire.Directory; stale?: boolean }>;
  local(groupsConf: string | undefined): Promise<Sources>;
  notice(message: string): void;
}

const CONTROLLER = "controller";

/** Interrupts an evaluation, which cannot wait, so that it can be tried again after `load`. */
class NotLoaded extends Error {
  constructor(readonly load: () => Promise<void>) {
    super("the groups are not loaded");
  }
}

/** A value that is fetched on demand. A failure is thrown where the value is used. */
class Deferred<Value> {
  #outcome: PromiseSettledResult<Value> | undefined;

  constructor(private readonly fetch: () => Promise<Value>) {}

  async load(): Promise<void> {
    this.#outcome ??= (await Promise.allSettled([this.fetch()]))[0];
  }

  get value(): Value {
    if (!this.#outcome) throw new NotLoaded(() => this.load());
    if (this.#outcome.status === "rejected") throw this.#outcome.reason;
    return this.#outcome.value;
  }
}

/** `@*` and wildcards range over the enrolled nodes. As to the controller, letter case does not tell groups apart. */
export function controllerSource(directory: wire.Directory): GroupSource {
  const groups = new Map(directory.groups.map(({ name, nodes }) => [tokenOf(name ?? ""), nodes ?? ""]));
  return {
    nodesOf: (group) => groups.get(tokenOf(group)),
    list: () => directory.groups.map(({ name }) => name ?? ""),
    all: () => directory.nodes,
  };
}

/** Every source under its name, and the rule for a name without one. */
export class Groups implements GroupResolver {
  readonly #controller: Deferred<GroupSource & { stale?: boolean }> | undefined;
  readonly #local: Deferred<Sources>;
  readonly #chosen: string | undefined;
  readonly #noticed = new Set<string>();
  #usedLocal = false;

  constructor(
    private readonly origins: Origins,
    { source = process.env.CTL_GROUP_SOURCE, groupsConf }: GroupOptions,
  ) {
    const { controller } = origins;
    this.#controller =
      controller &&
      new Deferred(() => controller().then(({ directory, stale }) => ({ ...controllerSource(directory), stale })));
    this.#local = new Deferred(() => origins.local(groupsConf));
    this.#chosen = source || undefined;
  }

  /** Runs `use`, loading only what it turns out to need. It may be started several times. */
  async using<Result>(use: (groups: Groups) => Result): Promise<Result> {
    for (;;) {
      try {
        return use(this);
      } catch (error) {
        if (!(error instanceof NotLoaded)) throw error;
        await error.load();
      }
    }
  }

  /** After this, the resolver can be used outside `using`. */
  async loaded(): Promise<this> {
    await Promise.all([this.#controller?.load(), this.#local.load()]);
    return this;
  }

  /** Whether anything so far was read in a way that the controller cannot follow: from a named or local source. */
  get usedLocal(): boolean {
    return this.#usedLocal;
  }

  /** The names of the sources. The first is where a bare name is looked for first. */
  sources(): string[] {
    if (this.#chosen && this.#chosen !== CONTROLLER) this.#named(this.#chosen);
    const { sources, defaultName } = this.#local.value;
    const names = [this.#chosen, this.#controller && CONTROLLER, this.#chosen ?? defaultName, ...sources.keys()];
    return [...new Set(names.filter((name) => name !== undefined))];
  }

  sourceOf(group: string): string | undefined {
    if (this.#chosen || !this.#controller) return undefined;
    const controller = this.#controller.value;
    if (controller.nodesOf(group) !== undefined || !this.#isLocal(group)) return undefined;
    const { defaultName } = this.#local.value;
    if (controller.stale && !this.#noticed.has(group)) {
      this.#noticed.add(group);
      this.origins.notice(
        `taking @${group} as @${defaultName}:${group}; the controller had no such group when last seen`,
      );
    }
    return defaultName;
  }

  nodesOf(group: string, source = this.sourceOf(group)): string | undefined {
    return this.#named(source)?.nodesOf(group);
  }

  list(source?: string): string[] {
    const own = this.#named(source)?.list() ?? [];
    if (!this.#merges(source)) return own;
    try {
      const others = this.#fallback()?.list() ?? [];
      return [...own, ...others.filter((group) => !own.includes(group) && this.#isLocal(group))];
    } catch (error) {
      if (error instanceof NoListError) return own;
      throw error;
    }
  }

  all(source?: string): string | undefined {
    const named = this.#named(source);
    if (!named) throw new NodeSetError("@* and wildcards need a cluster or an inventory, and neither is set up here");
    return named.all();
  }

  reverse(nodes: Iterable<string>, source?: string): string[] | undefined {
    const reverse = this.#named(source)?.reverse;
    return reverse && [...nodes].flatMap((node) => reverse(node));
  }

  #merges(source: string | undefined): boolean {
    return source === undefined && this.#chosen === undefined && this.#controller !== undefined;
  }

  #isLocal(group: string): boolean {
    const nodes = this.#fallback()?.nodesOf(group);
    // ClusterShell's sample groups have names that real ones have too: oss, compute, gpu.
    return nodes !== undefined && !isSample(nodes);
  }

  #fallback(): GroupSource | undefined {
    const { sources, defaultName } = this.#local.value;
    return sources.get(defaultName ?? "");
  }

  #named(name = this.#chosen): GroupSource | undefined {
    this.#usedLocal ||= name !== undefined;
    if (this.#controller && (name === undefined || name === CONTROLLER)) return this.#controller.value;
    if (name === undefined) return this.#fallback();
    const { sources } = this.#local.value;
    const source = sources.get(name);
    if (!source) throw unknownSource(name, [...(this.#controller ? [CONTROLLER] : []), ...sources.keys()]);
    return source;
  }
}
