// Gathers what the chosen view shows, and no more.
import type { Client } from "../../client/client.ts";
import type { Reach } from "../../client/reach.ts";
import { type Inventory, readInventory } from "../../client/top/inventory.ts";
import { Monitor } from "../../client/top/monitor.ts";
import { verbs } from "../../proto/api.ts";
import { messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import type { Choices, Readings } from "./state.ts";

export interface FeedOptions {
  nodes: string[];
  reach: Reach;
  intervalMs: number;
  /** The most rows to list. */
  limit: number | undefined;
}

const FIRST_MS = 500;
// The rows that all the nodes send in an interval, about; each sends from 3 to 100.
const ROW_BUDGET = 10_000;
const OPENED_ROWS = 200;
const INVENTORY_MS = 30_000;
const NOTICE_MS = 8000;

export class Feed {
  readonly #monitor: Monitor;
  #opened: { node: string; monitor: Monitor } | undefined;
  #inventory: Inventory = new Map();
  #jobs: Readings["jobs"] = "";
  #wantsJobs = false;
  #askingJobs = false;
  #notice = { text: "", until: 0 };
  readonly #timers: NodeJS.Timeout[];

  constructor(
    private readonly client: Client,
    private readonly options: FeedOptions,
    private readonly onChange: () => void,
  ) {
    this.#monitor = this.#monitorOf(options.nodes);
    this.#timers = [
      setInterval(() => void this.#readInventory(), INVENTORY_MS),
      setInterval(() => void this.#readJobs(), Math.max(1000, options.intervalMs)),
    ];
    void this.#readInventory();
  }

  follow({ view, opened, filters }: Choices): void {
    const { nodes, limit, intervalMs } = this.options;
    const watch = (rows: number): wire.Watch =>
      new wire.Watch({
        intervalMs,
        firstMs: Math.min(FIRST_MS, intervalMs),
        rows,
        filter: rows ? filters.processes : "",
      });
    const share = Math.max(3, Math.min(100, Math.floor(ROW_BUDGET / nodes.length)));
    this.#monitor.watch(watch(view === "processes" ? (limit ?? share) : 0));
    if (opened?.node !== this.#opened?.node) {
      this.#opened?.monitor.stop();
      this.#opened = opened && { node: opened.node, monitor: this.#monitorOf([opened.node]) };
    }
    this.#opened?.monitor.watch(watch(limit ?? OPENED_ROWS));
    if (this.#wantsJobs === (view === "jobs")) return;
    this.#wantsJobs = view === "jobs";
    this.#jobs = "Asking the controller…";
    void this.#readJobs();
  }

  notify(text: string): void {
    this.#notice = { text, until: performance.now() + NOTICE_MS };
    this.onChange();
  }

  readings(): Readings {
    return {
      nodes: this.#monitor.statuses(),
      opened: this.#opened?.monitor.statuses()[0],
      inventory: this.#inventory,
      jobs: this.#jobs,
      intervalMs: this.options.intervalMs,
      limit: this.options.limit ?? Number.POSITIVE_INFINITY,
      now: Date.now(),
      notice: performance.now() < this.#notice.until ? this.#notice.text : "",
    };
  }

  stop(): void {
    for (const timer of this.#timers) clearInterval(timer);
    this.#monitor.stop();
    this.#opened?.monitor.stop();
  }

  #monitorOf(nodes: string[]): Monitor {
    return new Monitor(this.client, nodes, this.options.reach, {
      change: this.onChange,
      trouble: (text) => this.notify(text),
    });
  }

  async #readInventory(): Promise<void> {
    try {
      this.#inventory = await readInventory(this.client, this.options.reach);
    } catch (error) {
      this.notify(messageOf(error));
    }
  }

  async #readJobs(): Promise<void> {
    if (!this.#wantsJobs || this.#askingJobs) return;
    this.#askingJobs = true;
    try {
      // Asked apart, so that a long queue cannot crowd out what runs.
      const states = [
        ["running", "suspended"],
        ["pending", "held"],
      ];
      const pages = await Promise.all(
        states.map((some) => this.client.ask(verbs.jobList, new wire.JobQuery({ states: some, fold: true }))),
      );
      const watched = new Set(this.options.nodes.map((node) => node.toLowerCase()));
      const jobs = pages.flatMap((page) => page.jobs.map((job) => new wire.Job(job)));
      const rows = jobs.filter(({ node, state }) => states[1]?.includes(state) || watched.has(node.toLowerCase()));
      this.#jobs = { rows, more: pages.some(({ next }) => next !== "") };
    } catch (error) {
      this.#jobs = messageOf(error);
    }
    this.#askingJobs = false;
    this.onChange();
  }
}
