// A copy is a few runs in a row. Watching those tells how far each node is.
import type { Client, Observer } from "../client.ts";
import type { CopyOptions as InnerOptions } from "../copy/transfer.ts";
import type { RunEvent } from "../events.ts";
import {
  checkOptions,
  checkValue,
  DELAY,
  FLAG,
  REACH,
  type Rules,
  SIGNAL,
  selectionOf,
  TEXT,
  TEXTS,
} from "./checks.ts";
import { endingOf } from "./events.ts";
import { Following } from "./operation.ts";
import type { Scope } from "./scope.ts";
import type { Copy, CopyEvent, CopyResult, ProgressEvent } from "./types/operations.ts";
import type { PullOptions, PushOptions, Targets } from "./types/options.ts";
import { within } from "./waiting.ts";

const PULL: Rules<PullOptions> = { ...REACH, preserve: FLAG, signal: SIGNAL, dest: TEXT };
const PUSH: Rules<PushOptions> = { ...PULL, skip: TEXTS, stallMs: DELAY };
const REPORT_MS = 100;

type Hooks = Required<Pick<InnerOptions, "signal" | "onProgress">>;

class Watch implements Observer {
  nodes: readonly string[] = [];
  results: CopyResult[] = [];
  #onBegin = (): void => {};
  readonly begun = new Promise<void>((resolve) => {
    this.#onBegin = resolve;
  });
  #ranks = new Map<string, number>();
  /** By node: the bytes received from it. */
  readonly #seen = new Map<string, number>();
  readonly #running = new Set<string>();
  readonly #news: CopyEvent[] = [];
  readonly #progress = new Map<string, ProgressEvent>();
  #sent: { bytes: number; totalBytes: number | null } | undefined;

  constructor(private readonly direction: "push" | "pull") {}

  began(nodes: readonly string[]): void {
    if (this.nodes.length > 0) return;
    this.nodes = nodes;
    this.#ranks = new Map(nodes.map((node, rank) => [node, rank]));
    this.#onBegin();
  }

  saw(event: RunEvent): void {
    const { node } = event;
    const rank = this.#ranks.get(node) ?? event.rank;
    if (event.type === "started") {
      this.#running.add(node);
      if (this.#seen.has(node)) return;
      this.#seen.set(node, 0);
      this.#news.push({ type: "connected", node, rank }, { type: "started", node, rank });
    } else if (event.type === "ended") {
      this.#noteSent(node);
      this.#running.delete(node);
    } else if (event.type === "output" && event.stream === "stdout" && this.direction === "pull") {
      const bytes = (this.#seen.get(node) ?? 0) + event.data.length;
      this.#seen.set(node, bytes);
      this.#progress.set(node, { type: "progress", node, rank, bytes, totalBytes: null });
    }
  }

  readonly onProgress: Hooks["onProgress"] = (progress) => {
    if (this.direction === "push") this.#sent = progress;
  };

  #noteSent(node: string): void {
    if (!this.#sent || !this.#running.has(node)) return;
    this.#progress.set(node, { type: "progress", node, rank: this.#ranks.get(node) ?? 0, ...this.#sent });
  }

  /** Progress is worked out only for a reader, so that none piles up. */
  async *events(copying: Promise<CopyResult[]>, isRead: () => boolean): AsyncGenerator<CopyEvent> {
    const told = new Map<string, number>();
    let results: CopyResult[] | undefined;
    while (!results) {
      results = await within(copying, { timeoutMs: REPORT_MS });
      if (!results && !isRead()) continue;
      for (const node of this.#running) this.#noteSent(node);
      const moved = [...this.#progress.values()].filter(({ node, bytes }) => told.get(node) !== bytes);
      for (const { node, bytes } of moved) told.set(node, bytes);
      yield* [...this.#news.splice(0), ...moved];
    }
    this.results = results;
    yield* results.flatMap(endingOf);
  }
}

async function follow(
  scope: Scope,
  watch: Watch,
  signal: AbortSignal | undefined,
  copy: (client: Client, hooks: Hooks) => Promise<CopyResult[]>,
): Promise<Copy> {
  signal?.throwIfAborted();
  const stopping = new AbortController();
  const copying = copy(scope.client.observedBy(watch), { signal: stopping.signal, onProgress: watch.onProgress });
  const following: Following<CopyEvent, CopyResult> = new Following({
    nodes: () => watch.nodes,
    events: watch.events(copying, () => following.isRead),
    fits: () => true,
    results: () => watch.results,
  });
  scope.guard(following.settled, signal, () => {
    stopping.abort(signal?.reason);
    following.hurry();
  });
  await Promise.race([watch.begun, copying]);
  return following;
}

export async function startPush(
  scope: Scope,
  targets: Targets,
  sources: readonly string[],
  options: PushOptions,
): Promise<Copy> {
  checkValue("the sources", sources, TEXTS);
  checkOptions(options, PUSH);
  const selection = selectionOf(targets);
  const { push } = await import("../copy/push.ts");
  return follow(scope, new Watch("push"), options.signal, (client, hooks) =>
    push(client, selection, sources, { ...options, ...hooks }),
  );
}

export async function startPull(
  scope: Scope,
  targets: Targets,
  sources: readonly string[],
  options: PullOptions,
): Promise<Copy> {
  checkValue("the sources", sources, TEXTS);
  checkOptions(options, PULL);
  checkValue("dest", options.dest, TEXT);
  const selection = selectionOf(targets);
  const { pull } = await import("../copy/pull.ts");
  return follow(scope, new Watch("pull"), options.signal, (client, hooks) =>
    pull(client, selection, sources, { ...options, ...hooks }),
  );
}
