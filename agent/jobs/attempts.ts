// Obeys the controller's orders for attempts, through the keeper. proto/placement.proto has the rules.
import type { Logger } from "pino";
import { messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { REMEMBER_MS } from "../../proto/pacing.ts";
import { localNow, monotonicNow } from "../clock.ts";
import { type Held, type HoldRequest, Keeper } from "../keeper/client.ts";
import { TAIL_BYTES } from "../keeper/held.ts";
import { Store } from "../keeper/store.ts";
import { wasRefused } from "../process/failure.ts";
import { Handovers } from "./handovers.ts";
import { type Item, News } from "./news.ts";
import { tailOfFile } from "./tail.ts";

const { State } = wire.AttemptNews;
const STATES = { running: State.RUNNING, stopped: State.SUSPENDED, ended: State.ENDED, lost: State.LOST };
const { DECLINED, NOT_STARTED } = wire.Ended.How;
// A start that the keeper has not recorded by then is declined, so that it can go to another node.
const RECORD_WITHIN_MS = 4000;

export interface AttemptHost {
  node: string;
  stateDir: string;
  log: Logger;
  /** By the controller's clock. */
  isBefore(deadline: number): boolean;
  /** Resolves once the controller has stored the news. */
  send(news: wire.JobNews): Promise<unknown>;
  /** A job could not be started, and the node may be at fault. */
  troubled?(): void;
}

interface End {
  held: Held;
  /** If the keeper sent it along. */
  tail?: Uint8Array;
}

const isLive = ({ state }: Held): boolean => state === "running" || state === "stopped";

function itemOf({ id: attempt, state, ended, localEnd, successor }: Held, tail?: Uint8Array): Item {
  const outcome =
    ended && wasRefused(ended)
      ? { state: State.DECLINED, ended: new wire.Ended({ how: DECLINED, error: ended.error }) }
      : { state: STATES[state], ended, tail };
  return { news: new wire.AttemptNews({ attempt, successor, ...outcome }), endedAt: localEnd };
}

const failureOf = (error: unknown): wire.Ended =>
  new wire.Ended({ how: NOT_STARTED, exitCode: 126, error: messageOf(error) });

/** For an attempt's only order, which no keeper has seen. Without this proof, a decline by a new store means `lost`. */
const ANOTHER_STORE = new wire.Ended({ how: DECLINED, error: "its state folder had just been renewed" });

export class Attempts {
  readonly #store: Store;
  readonly #news: News;
  readonly #handovers = new Handovers();
  /** The last action in line for each attempt. */
  readonly #turns = new Map<string, Promise<void>>();
  /** Those whose end is still to be told. */
  readonly #watched = new Set<string>();
  /** Those that must never start, oldest first, with the failure to start if there was one. */
  readonly #barred = new Map<string, { since: number; ended?: wire.Ended }>();
  /** Ends that handed their slots on. They are told together, or the controller would count a slot twice. */
  readonly #relayed: End[] = [];
  /** By `performance.now()`: until when jobs may wait in the keeper. */
  #aheadUntil = 0;
  #isStopping = false;
  #current: { store: string; keeper: Keeper } | undefined;

  constructor(private readonly host: AttemptHost) {
    this.#store = new Store(host.stateDir);
    const send = async (attempts: wire.AttemptNews[], full: boolean): Promise<void> => {
      await host.send(new wire.JobNews({ store: this.#open().store, attempts, full, takesBatches: true }));
    };
    this.#news = new News({ list: () => this.#list(), send }, host.log);
  }

  obey(order: wire.AttemptOrder): void {
    const { batch } = order;
    const attempts = batch ? batch.members.map(({ attempt }) => attempt) : [order.attempt];
    // A start that is still waiting for the keeper must not get through before the kill has its turn.
    if (order.kill && this.#turns.has(order.attempt)) this.#withdraw(order.attempt);
    this.#inTurn(attempts, () =>
      batch ? this.#enqueue(batch) : this.#act(order).catch((error) => this.#actWithoutKeeper(order, error)),
    );
  }

  /** Resolves once the orders so far have been obeyed. */
  async settled(attempt: string): Promise<void> {
    await this.#turns.get(attempt);
  }

  /** Gives back the jobs that wait ahead, and takes no more. A reboot may follow, after which they would be lost. */
  async stop(): Promise<void> {
    this.#isStopping = true;
    if (performance.now() > this.#aheadUntil) return;
    for (const attempt of this.#watched) this.obey(new wire.AttemptOrder({ attempt, recall: true }));
    await Promise.all(this.#turns.values());
    await this.#news.told();
  }

  tellAll(): void {
    this.#news.tellAll();
  }

  /** A keeper whose folder is gone records nothing that the next agent could find, so it gets no more work. */
  #open(): { store: string; keeper: Keeper } {
    const store = this.#store.id();
    if (this.#current?.store === store) return this.#current;
    if (this.#current) {
      this.host.log.warn(`${this.host.stateDir} was lost, and with it the record of this node's jobs`);
      this.#current.keeper.close();
      this.#watched.clear();
      this.tellAll();
    }
    const keeper = new Keeper(this.host.stateDir, this.host.log);
    keeper.onEnd((held, tail) => {
      if (!this.#watched.has(held.id)) return;
      if (!held.successor) this.#tellEnds(keeper, [{ held, tail }]);
      else if (this.#relayed.push({ held, tail }) === 1)
        queueMicrotask(() => this.#tellEnds(keeper, this.#relayed.splice(0)));
    });
    keeper.onGivenBack = (ids) => {
      for (const id of ids) if (this.#watched.has(id)) this.#decline(id);
    };
    this.#current = { store, keeper };
    return this.#current;
  }

  #inTurn(attempts: string[], action: () => Promise<void>): void {
    const [attempt = ""] = attempts;
    const earlier =
      attempts.length > 1 ? Promise.all(attempts.map((id) => this.#turns.get(id))) : this.#turns.get(attempt);
    const turn = Promise.resolve(earlier)
      .then(action)
      // Without news, the controller sends the order again.
      .catch((error) => this.host.log.warn({ attempt }, `cannot obey an order for a job: ${messageOf(error)}`))
      .then(() => {
        for (const id of attempts) if (this.#turns.get(id) === turn) this.#turns.delete(id);
      });
    for (const id of attempts) this.#turns.set(id, turn);
  }

  async #list(): Promise<Item[]> {
    const live = (await this.#open().keeper.list()).filter((held) => held.kind === "job" && isLive(held));
    this.#handovers.listed();
    for (const { id } of live) this.#watched.add(id);
    return live.map((held) => itemOf(held));
  }

  async #act(order: wire.AttemptOrder): Promise<void> {
    const { attempt, action } = order;
    const { keeper } = this.#open();
    if (action === "forget") {
      this.#bar(attempt);
      return keeper.forget(attempt);
    }
    if (order.signal) return keeper.signal(attempt, order.signal);
    const start = order.start ? new wire.AttemptStart(order.start) : undefined;
    if (start?.first && this.#isForAnotherStore(start)) return this.#decline(attempt, ANOTHER_STORE);
    this.#watched.add(attempt);
    let failure: wire.Ended | undefined;
    const mayStart = (): boolean => this.#isFresh(start) && !this.#barred.has(attempt);
    // A start that lies unread at a keeper of an older version could not be taken back.
    if (mayStart()) await keeper.ping();
    if (start && mayStart()) {
      try {
        const request = this.#requestOf(start, RECORD_WITHIN_MS);
        this.#handovers.add(attempt, request.recordBy);
        const held = await keeper.start({ ...request, id: attempt, kind: "job" });
        this.#handovers.answered(attempt);
        return await this.#tell(keeper, held, "soon");
      } catch (error) {
        // It counts only if the keeper turns out not to hold the attempt. The fault is the node's, so the job waits on:
        // a node that failed each job at once would always have room, and empty the queue.
        this.host.log.warn(`cannot start job ${start.job}: ${messageOf(error)}`);
        this.host.troubled?.();
        failure = failureOf(error);
      }
    }
    let held = await keeper.get(attempt);
    if (held && (action === "kill" || action === "suspend" || action === "resume")) {
      await keeper[action](attempt);
      held = await keeper.get(attempt);
    }
    if (held) return this.#tell(keeper, held);
    this.#decline(attempt, failure);
  }

  /** Tells what can be proved while the keeper does not answer, or cannot be started. */
  async #actWithoutKeeper({ attempt, action, start }: wire.AttemptOrder, error: unknown): Promise<void> {
    if (action === "forget" || action === "signal") throw error;
    const { keeper } = this.#open();
    const found = await this.#handovers.findOut(keeper, attempt, {
      isFirst: start?.first === true,
      kill: action === "kill",
    });
    if (found === "unknown") throw error;
    if (found === "never started") return this.#decline(attempt, failureOf(error));
    this.#watched.delete(attempt);
    this.#handovers.drop(attempt);
    this.#news.tell(itemOf(found));
  }

  #withdraw(attempt: string): void {
    this.#bar(attempt);
    // The kill that follows in its turn reports any failure.
    if (this.#handovers.isUnanswered(attempt)) this.#current?.keeper.kill(attempt).catch(() => {});
  }

  #isFresh(start: wire.AttemptStart | null | undefined): boolean {
    return start?.store === this.#open().store && this.host.isBefore(start.deadline);
  }

  #isForAnotherStore(start: wire.AttemptStart): boolean {
    return start.store !== this.#open().store;
  }

  async #enqueue({ shared: start, members, waitMs }: wire.AttemptBatch): Promise<void> {
    // A batch is sent once.
    if (start && this.#isForAnotherStore(start)) {
      for (const { attempt } of members) this.#decline(attempt, ANOTHER_STORE);
      return;
    }
    const { keeper } = this.#open();
    for (const { attempt } of members) this.#watched.add(attempt);
    try {
      if (!keeper.keepsDeadlines) await keeper.ping();
      const isBarred = this.#isStopping || members.some(({ attempt }) => this.#barred.has(attempt));
      if (start && !isBarred && this.#isFresh(start)) {
        this.#aheadUntil = performance.now() + waitMs;
        const request = this.#requestOf(start, waitMs);
        for (const { attempt } of members) this.#handovers.add(attempt, request.recordBy);
        return await keeper.enqueue(new wire.KeeperStart({ ...request, job: true }), members, waitMs);
      }
    } catch (error) {
      this.host.log.debug(`the keeper takes no jobs ahead: ${messageOf(error)}`);
    }
    for (const { attempt } of members) this.obey(new wire.AttemptOrder({ attempt, recall: true }));
  }

  #decline(attempt: string, failure?: wire.Ended): void {
    this.#watched.delete(attempt);
    this.#handovers.drop(attempt);
    const ended = this.#bar(attempt, failure);
    this.#news.tell({ news: new wire.AttemptNews({ attempt, state: State.DECLINED, ended }) });
  }

  #requestOf(start: wire.AttemptStart, withinMs: number): Omit<HoldRequest, "id" | "kind"> & { recordBy: number } {
    const { job, user, spec, output, keepMs, line, store } = start;
    const request = { name: job, owner: user, spec: new wire.Spec(spec ?? {}), outputFile: output, keepMs, line };
    const terms = { store, recordBy: monotonicNow() + withinMs, thisBootOnly: this.#store.endsWithBoot };
    return { ...request, ...terms, env: { CTL_NODE: this.host.node } };
  }

  async #tell(keeper: Keeper, held: Held, when: "now" | "soon" = "now"): Promise<void> {
    if (isLive(held)) this.#news.tell(itemOf(held), when);
    else this.#news.tell(await this.#conclude(keeper, { held }));
  }

  #tellEnds(keeper: Keeper, ends: End[]): void {
    const attempts = new Set(ends.flatMap(({ held: { id, successor } }) => (successor ? [id, successor] : id)));
    this.#inTurn([...attempts], async () => {
      const due = ends.filter(({ held }) => this.#watched.has(held.id));
      for (const item of await Promise.all(due.map((end) => this.#conclude(keeper, end)))) this.#news.tell(item);
    });
  }

  async #conclude(keeper: Keeper, { held, tail }: End): Promise<Item> {
    // The news frees its slot and may start a retry, so nothing of it may be running by then.
    if (held.state === "lost") {
      await keeper
        .kill(held.id)
        .catch((error) => this.host.log.warn(`job ${held.name} may run on: ${messageOf(error)}`));
    }
    this.#watched.delete(held.id);
    this.#handovers.answered(held.id);
    if (held.ended && wasRefused(held.ended)) {
      this.host.troubled?.();
      return itemOf(held);
    }
    try {
      if (held.logEnd > 0) return itemOf(held, tail ?? (await keeper.tail(held.id, TAIL_BYTES)));
      if (held.outputFile) return itemOf(held, await tailOfFile(held));
    } catch (error) {
      this.host.log.warn(`job ${held.name} is reported without its output: ${messageOf(error)}`);
    }
    return itemOf(held);
  }

  /** Returns the failure to start that stands for the attempt, if any. */
  #bar(attempt: string, ended?: wire.Ended): wire.Ended | undefined {
    const now = localNow();
    for (const [oldest, { since }] of this.#barred) {
      if (since > now - REMEMBER_MS) break;
      this.#barred.delete(oldest);
    }
    if (!this.#barred.has(attempt)) this.#barred.set(attempt, { since: now, ended });
    return this.#barred.get(attempt)?.ended;
  }
}
