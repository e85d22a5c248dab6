import { setTimeout as delay } from "node:timers/promises";
import { UnavailableError, UsageError } from "../../proto/errors.ts";
import { tryDecode, wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import type { Connection } from "../bus/connection.ts";
import type { Client } from "../client.ts";
import type { NodeResult } from "../events.ts";
import type { ActiveRun } from "../run.ts";
import { type TerminalSpec, withoutExit } from "../transport.ts";
import { watchAgent } from "./agent-watch.ts";
import { findShares } from "./find.ts";
import type { Part } from "./part.ts";
import { Typed } from "./typed.ts";

export interface AttachOptions {
  /** Needed if the session has several. */
  node?: string;
  readOnly?: boolean;
  /** The viewer's. Unless it is read-only, the session takes its size. */
  terminal?: TerminalSpec;
  /** The ssh-agent socket on this machine that the session may use while this viewer is attached. */
  sshAgent?: string;
  /** The screen, and then what follows. More comes once this has resolved. */
  output(data: Uint8Array): Promise<void> | void;
  /** Called on each connection, before its output. */
  attached?(): void;
  reconnecting?(reason: string): void;
}

const RETRY_MS = 500;
// Typing beyond this much that the session has not taken has to wait.
const MAX_TYPED_BYTES = 16 << 20;

/** A view of a session on one node. It reconnects until the session ends or it is detached. */
export class Attachment {
  /** How the session ended, or why it could not be attached. Undefined after detaching. */
  readonly ended: Promise<NodeResult | undefined>;
  readonly #viewer = newId();
  readonly #typed = new Typed();
  readonly #detached = new AbortController();
  #terminal: TerminalSpec | undefined;
  #run: ActiveRun | undefined;
  #stopWatching: (() => void) | undefined;
  #offset: number | undefined;
  /** The session itself, and not the connection to it. */
  #lost = false;
  #state: "new" | "attached" | "reconnecting" = "new";

  constructor(
    private readonly part: Part,
    readonly node: string,
    private readonly options: AttachOptions,
    /** Only for a session that an agent holds. */
    private readonly connection: Connection | undefined,
  ) {
    this.#terminal = options.terminal;
    const detached = new Promise<undefined>((resolve) => {
      this.#detached.signal.addEventListener("abort", () => resolve(undefined));
    });
    this.ended = Promise.race([this.#follow(), detached]).finally(() => this.detach());
  }

  /** Resolves when there is room for more. */
  async write(data: Uint8Array): Promise<void> {
    if (this.options.readOnly) return;
    this.#typed.add(data);
    while (this.#typed.length > MAX_TYPED_BYTES && !this.#detached.signal.aborted) await delay(RETRY_MS);
  }

  resize(columns: number, rows: number): void {
    this.#terminal &&= { ...this.#terminal, columns, rows };
    this.#run?.resize(columns, rows);
  }

  get connected(): boolean {
    return this.#state === "attached";
  }

  /** Throws while there is no connection. */
  async signal(name: string): Promise<void> {
    if (this.options.readOnly) return;
    if (!this.#run || !this.connected) throw new UnavailableError(`cannot signal: ${this.node} is not connected`);
    await this.part.signal(this.node, this.#run, name);
  }

  detach(): void {
    this.#detached.abort();
    this.#hangUp();
  }

  #hangUp(): void {
    this.#stopWatching?.();
    void this.#run?.[Symbol.asyncIterator]().return?.();
  }

  async #follow(): Promise<NodeResult | undefined> {
    while (!this.#detached.signal.aborted) {
      const result = await this.#connect();
      this.#stopWatching?.();
      if (this.#detached.signal.aborted) break;
      if (this.#lost) return { ...result, status: "lost", exitCode: null };
      const broken = result.status === "lost" || result.status === "unreachable";
      if (!broken || this.#state === "new") return this.part.endOf(result);
      this.#interrupted(result.error ?? result.status);
      await delay(RETRY_MS);
    }
    return undefined;
  }

  async #connect(): Promise<NodeResult> {
    const { readOnly = false, sshAgent } = this.options;
    const numbered = this.part.holder === "agent";
    const terminal = this.#terminal;
    const run = await this.part.view(this.node, {
      viewer: this.#viewer,
      readOnly,
      terminal,
      sshAgent,
      from: this.#offset,
      inputFrom: this.#typed.first,
      input: this.#typed.read(numbered),
    });
    this.#run = run;
    if (this.#detached.signal.aborted) this.detach();
    let marks = "";
    for await (const event of run) {
      if (event.type === "ended") return event.result;
      if (event.type === "started") this.#connected(terminal);
      if (event.type !== "output") continue;
      if (numbered && event.stream === "stderr") {
        const lines = (marks + Buffer.from(event.data).toString()).split("\n");
        marks = lines.pop() ?? "";
        for (const line of lines) this.#mark(tryDecode(wire.SessionMark, Buffer.from(line, "base64")));
      } else {
        if (this.#offset !== undefined) this.#offset += event.data.length;
        this.#resumed();
        await this.options.output(event.data);
      }
    }
    return { node: this.node, rank: 0, ...withoutExit("lost", "bus", "its agent was restarted") };
  }

  #connected(announced: TerminalSpec | undefined): void {
    this.#stopWatching =
      this.connection &&
      watchAgent(this.connection, this.node, {
        link: (up) => (up ? this.#resumed() : this.#interrupted("the connection to the broker was lost")),
        restarted: () => this.#hangUp(),
      });
    this.#resumed();
    if (this.#terminal && this.#terminal !== announced) this.resize(this.#terminal.columns, this.#terminal.rows);
  }

  #interrupted(reason: string): void {
    if (this.#state !== "attached") return;
    this.#state = "reconnecting";
    this.options.reconnecting?.(reason);
  }

  #resumed(): void {
    if (this.#state === "attached") return;
    this.#state = "attached";
    this.options.attached?.();
  }

  #mark(mark: wire.SessionMark | undefined): void {
    if (mark?.lost) this.#lost = true;
    if (mark?.repaint) this.#offset = undefined;
    this.#offset = mark?.offset ?? this.#offset;
    this.#typed.confirm(mark?.inputTaken ?? 0);
  }
}

export async function attachSession(client: Client, label: string, options: AttachOptions): Promise<Attachment> {
  const shares = await findShares(client, label, options.node);
  const [share] = shares;
  const [node, another] = shares.flatMap(({ nodes }) => [...nodes]);
  if (!share || !node || another) {
    const nodes = shares.map((each) => each.nodes).join();
    throw new UsageError(`name one node of ${nodes}, as in: ctl attach ${label} ${node}`);
  }
  const connection = share.part.holder === "agent" ? await client.cluster.connect() : undefined;
  return new Attachment(share.part, node, options, connection);
}
