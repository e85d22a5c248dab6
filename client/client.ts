import type { NodeSet } from "../nodeset/index.ts";
import type { Verb } from "../proto/api.ts";
import { UsageError } from "../proto/errors.ts";
import { homeFolder, type Profile } from "../proto/home.ts";
import type { AskOptions } from "../proto/request.ts";
import { Cluster } from "./bus/cluster.ts";
import type { RunEvent } from "./events.ts";
import type { GroupOptions, Groups } from "./groups.ts";
import type { SudoPassword } from "./layers/sudo.ts";
import type { Pacing } from "./pacer.ts";
import { NOBODY, type Prompter } from "./prompter.ts";
import type { Reach } from "./reach.ts";
import { Router } from "./route/router.ts";
import type { Way } from "./route/way.ts";
import { ActiveRun } from "./run.ts";
import { checkSpec } from "./spec.ts";
import type { Selection } from "./targets.ts";
import type { ProcessSpec, Transport } from "./transport.ts";

export interface ClientOptions {
  /** The folder with the cluster's address and the caller's credential. Default: as `CTL_HOME` says. */
  home?: string;
  /** Asks for passwords and about host keys. Default: nobody is asked. */
  prompter?: Prompter;
}

export interface RunOptions extends Omit<ProcessSpec, "command">, Pacing, Reach {
  /** Every node's standard input. */
  input?: AsyncIterable<Uint8Array>;
  /** A node that takes no input for this long fails alone, and no longer holds the others back. */
  inputStallMs?: number;
  /** The input is so large that nodes had better pass it on to each other. */
  bulkInput?: boolean;
  /** A script to send and run. The command is then its name and arguments. */
  script?: { name: string; bytes: Uint8Array };
  /** With `via: "local"`, replace `%h` and `%n` in the command by each node's name and rank. */
  placeholders?: boolean;
  /** If it is aborted before the way to the nodes is found, nothing starts. */
  signal?: AbortSignal;
}

/** Follows the runs that some larger piece of work starts. */
export interface Observer {
  began(nodes: readonly string[]): void;
  saw(event: RunEvent): void;
}

/** What a client shares with the views that `observedBy` makes of it. */
interface Shared {
  cluster: Cluster;
  router: Router;
  runs: Set<ActiveRun>;
  sudoPassword?: SudoPassword;
  abandoned?: boolean;
}

const CONNECT_TIMEOUT_MS = 10_000;
// The last of thousands of dispatches waits for all the others.
const NODES_PER_SECOND = 300;

const selectionOf = (targets: string | Selection): Selection => (typeof targets === "string" ? { targets } : targets);

/** One caller's way to the nodes. It connects when first used, and all its runs share its connections. */
export class Client {
  readonly cluster: Cluster;
  readonly #router: Router;
  readonly #shared: Shared;

  constructor(
    shared: Shared,
    readonly prompter: Prompter,
    private readonly observer?: Observer,
  ) {
    this.#shared = shared;
    this.cluster = shared.cluster;
    this.#router = shared.router;
  }

  observedBy(observer: Observer): Client {
    return new Client(this.#shared, this.prompter, observer);
  }

  #checkOpen(): void {
    if (this.#shared.abandoned) throw new UsageError("the connection is closed: call connect() again");
  }

  get profile(): Profile {
    return this.cluster.profile;
  }

  async ask<Ask, AskFields, Answer, AnswerFields>(
    verb: Verb<Ask, AskFields, Answer, AnswerFields>,
    fields: AskFields,
    options?: AskOptions,
  ): Promise<Answer> {
    this.#checkOpen();
    return (await this.cluster.connect()).ask(verb, fields, options);
  }

  /** The nodes that a node set names. Letter case does not tell nodes apart. */
  resolve(targets: string | Selection): Promise<NodeSet> {
    const selection = selectionOf(targets);
    return this.#router.select(selection);
  }

  /**
   * A selection as text for the controller to keep. Its own groups stay names, and so follow later changes; a selection
   * that needs anything from this machine becomes the nodes it has now.
   */
  async resolveForController(targets: string | Selection): Promise<string> {
    const selection = selectionOf(targets);
    const groups = this.#router.groups(selection);
    const nodes = await this.#router.select(selection, groups);
    const refined = selection.hostFiles?.length || selection.exclude?.length || selection.pick;
    return refined || groups.usedLocal ? nodes.toString() : (selection.targets ?? "");
  }

  /** The groups of the controller and of this machine's inventories. One that cannot be read throws when it is used. */
  groups(options: GroupOptions = {}): Promise<Groups> {
    return this.#router.groups(options).loaded();
  }

  /** As `groups`, but loads only the sources that `use` asks about. `use` may be started more than once. */
  withGroups<Result>(options: GroupOptions, use: (groups: Groups) => Result): Promise<Result> {
    return this.#router.groups(options).using(use);
  }

  /** The way that a run would take to each node. Nothing is started. */
  async ways(targets: string | Selection, reach: Reach = {}): Promise<({ node: string } & Way)[]> {
    const { nodes, wayTo } = await this.#router.route(selectionOf(targets), reach);
    return Promise.all(nodes.map(async (node) => ({ node, ...(await wayTo(node)) })));
  }

  /** Starts a command. If this throws, nothing has started. */
  async run(
    targets: string | Selection,
    command: ProcessSpec["command"],
    options: RunOptions = {},
  ): Promise<ActiveRun> {
    const spec: ProcessSpec = { ...options, command };
    checkSpec(spec);
    this.#checkOpen();
    options.signal?.throwIfAborted();
    const { nodes, transport, capacityOf, reroute } = await this.#router.route(selectionOf(targets), options);
    const layered = await this.#layered(transport, options);
    this.#checkOpen();
    options.signal?.throwIfAborted();
    const { connectTimeoutMs = CONNECT_TIMEOUT_MS + Math.floor(nodes.length / NODES_PER_SECOND) * 1000 } = options;
    const { runs } = this.#shared;
    const onEvent = (event: RunEvent): void => this.observer?.saw(event);
    const onOver = (): void => void runs.delete(run);
    const plan = { ...options, nodes, capacityOf, reroute, spec, connectTimeoutMs, onEvent, onOver };
    const run: ActiveRun = new ActiveRun(plan, layered);
    runs.add(run);
    this.observer?.began(nodes);
    return run;
  }

  async #layered(bare: Transport, { sudo, script, via, placeholders }: RunOptions): Promise<Transport> {
    let transport = bare;
    if (sudo) {
      const { SudoPassword, withSudo } = await import("./layers/sudo.ts");
      this.#shared.sudoPassword ??= new SudoPassword(this.prompter);
      transport = withSudo(transport, this.#shared.sudoPassword);
    }
    if (script) transport = (await import("./layers/script.ts")).withScript(transport, script);
    if (placeholders && via === "local")
      transport = (await import("./local/placeholders.ts")).withPlaceholders(transport);
    return transport;
  }

  /** Waits, briefly, until the broker has all that was sent. */
  async flush(): Promise<void> {
    await (await this.cluster.opened())?.flush();
  }

  /** Refuses new work, and ends every run: its nodes that have no result yet are `lost`. */
  abandon(): void {
    this.#shared.abandoned = true;
    for (const run of this.#shared.runs) run.abandon("the connection was closed before it ended");
  }

  /** Enough of `close` for a program that is about to exit, with no run under way. */
  async leave(): Promise<void> {
    await Promise.all([this.#router.close(), this.flush()]);
  }

  async close(): Promise<void> {
    await Promise.all([this.#router.close(), (await this.cluster.opened())?.close()]);
  }
}

export async function connect({ home = homeFolder(), prompter = NOBODY }: ClientOptions = {}): Promise<Client> {
  const cluster = new Cluster(home);
  return new Client({ cluster, router: new Router(cluster, prompter), runs: new Set() }, prompter);
}
