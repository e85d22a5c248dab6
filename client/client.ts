import type { NodeSet } from "../nodeset/index.ts";
import { type Verb, verbs } from "../proto/api.ts";
import { UsageError } from "../proto/errors.ts";
import { homeFolder, type Profile, requireProfile } from "../proto/home.ts";
import { wire } from "../proto/messages.ts";
import { checkName } from "../proto/names.ts";
import type { AskOptions } from "../proto/request.ts";
import { Connection } from "./bus/connection.ts";
import { refusalOf } from "./bus/dispatch.ts";
import { BusTransport } from "./bus/transport.ts";
import { ActiveRun, type Pacing } from "./run.ts";
import { checkSpec } from "./spec.ts";
import { groupsOf, type Selection, select } from "./targets.ts";
import { type ProcessSpec, refusing } from "./transport.ts";

export interface ClientOptions {
  /** The folder with the cluster's address and the caller's credential. Default: as `CTL_HOME` says. */
  home?: string;
}

export interface RunOptions extends Omit<ProcessSpec, "command">, Pacing {
  /** Every node's standard input. */
  input?: AsyncIterable<Uint8Array>;
  /** A node that takes no input for this long fails alone, and no longer holds the others back. */
  inputStallMs?: number;
  /** A node that has not started the command after this long never will. */
  connectTimeoutMs?: number;
}

const CONNECT_TIMEOUT_MS = 10_000;
// One request names every target, and must fit in a message of the bus.
const MAX_TARGETS = 100_000;

/** One caller's way to a cluster. It connects when first used, and all its runs share that connection. */
export class Client {
  #profile: Profile | undefined;
  #connection: Promise<Connection> | undefined;

  constructor(readonly home: string) {}

  get profile(): Profile {
    this.#profile ??= requireProfile(this.home, "user");
    return this.#profile;
  }

  #connect(): Promise<Connection> {
    this.#connection ??= Connection.open(this.profile).catch((error) => {
      this.#connection = undefined;
      throw error;
    });
    return this.#connection;
  }

  async ask<Ask, AskFields, Answer, AnswerFields>(
    verb: Verb<Ask, AskFields, Answer, AnswerFields>,
    fields: AskFields,
    options?: AskOptions,
  ): Promise<Answer> {
    return (await this.#connect()).ask(verb, fields, options);
  }

  /** The nodes that a node set names. Letter case does not tell nodes apart. */
  resolve(targets: string | Selection): Promise<NodeSet> {
    const selection = typeof targets === "string" ? { targets } : targets;
    return select(selection, async () => groupsOf(await this.ask(verbs.directory, new wire.Empty())));
  }

  /** Starts a command. Throws only if the request is wrong, and then nothing has started. */
  async run(
    targets: string | Selection,
    command: ProcessSpec["command"],
    options: RunOptions = {},
  ): Promise<ActiveRun> {
    const { user, env, cwd, timeoutMs, connectTimeoutMs = CONNECT_TIMEOUT_MS, input, fanout, batch, maxFail } = options;
    const spec = { command, user, env, cwd, timeoutMs };
    checkSpec(spec);
    const set = await this.resolve(targets);
    if (set.size === 0) throw new UsageError("the node set is empty: there is no node to run on");
    if (set.size > MAX_TARGETS) throw new UsageError(`a run has at most ${MAX_TARGETS} nodes; this has ${set.size}`);
    const asked = [...set].map((node) => checkName("node", node));
    const plan = { spec, input, inputStallMs: options.inputStallMs, connectTimeoutMs, fanout, batch, maxFail };
    const opening = this.#connect();
    try {
      const connection = await opening;
      const located = await connection.locate(asked);
      const nodes = located.locations.map(({ node }) => node);
      return new ActiveRun({ ...plan, nodes }, new BusTransport(connection, located));
    } catch (error) {
      return new ActiveRun({ ...plan, nodes: asked }, refusing(refusalOf(error)));
    }
  }

  /** Waits, briefly, until the broker has all that was sent. */
  async flush(): Promise<void> {
    await (await this.#opened())?.flush();
  }

  async close(): Promise<void> {
    await (await this.#opened())?.close();
  }

  async #opened(): Promise<Connection | undefined> {
    // Whoever asked for the connection has been told why it failed.
    return this.#connection?.catch(() => undefined);
  }
}

export async function connect({ home = homeFolder() }: ClientOptions = {}): Promise<Client> {
  return new Client(home);
}
