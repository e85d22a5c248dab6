// Joins the two ways to follow work: a loop over its events, and a promise of its results.
import { UsageError } from "../../proto/errors.ts";
import { EventQueue } from "../queue.ts";
import type { Operation } from "./types/operations.ts";
import type { WaitOptions } from "./types/options.ts";
import { Bell, within } from "./waiting.ts";

export interface Source<Event, Result> {
  nodes(): readonly string[];
  events: AsyncIterable<Event>;
  /** False once the events so far are too large to keep for a reader who has yet to come. */
  fits(): boolean;
  /** Asked once, after the last event. */
  results(): Result[];
}

/**
 * Events are kept for a late reader while they fit. After that the work waits for the reader, unless someone has asked
 * for the results, who must not wait for ever.
 */
export class Following<Event, Result> implements Operation<Event, Result> {
  /** As `results`, but looking at it is not asking for them. */
  readonly settled: Promise<Result[]>;
  readonly #source: Source<Event, Result>;
  readonly #backlog = new EventQueue<Event>(() => {});
  readonly #bell = new Bell();
  #reader: "expected" | "reading" | "left" | "too late" = "expected";
  #unread = 0;
  #wanted = false;
  #hurried = false;

  constructor(source: Source<Event, Result>) {
    this.#source = source;
    this.settled = this.#pump().finally(() => this.#backlog.end());
    // A failure reaches whoever reads or waits. With neither, it must not end the host program.
    this.settled.catch(() => {});
  }

  get nodes(): readonly string[] {
    return this.#source.nodes();
  }

  get isRead(): boolean {
    return this.#reader === "reading";
  }

  get results(): Promise<Result[]> {
    this.#wanted = true;
    this.#bell.ring();
    return this.settled;
  }

  wait(): Promise<Result[]>;
  wait(options: WaitOptions): Promise<Result[] | undefined>;
  wait(options?: WaitOptions): Promise<Result[] | undefined> {
    return within(this.results, options);
  }

  /** The work has been told to stop, so little more can come: take that without waiting for the reader. */
  hurry(): void {
    this.#hurried = true;
    this.#bell.ring();
  }

  [Symbol.asyncIterator](): AsyncIterator<Event> {
    if (this.#reader === "too late") {
      throw new UsageError(
        "output past maxOutputBytes has been dropped: start to read events before waiting for results",
      );
    }
    if (this.#reader !== "expected") throw new UsageError("the events can be read only once");
    this.#reader = "reading";
    this.#bell.ring();
    return {
      next: async () => {
        const next = await this.#backlog.next();
        if (next.done && this.#reader === "reading") await this.settled;
        return next;
      },
      return: () => {
        this.#reader = "left";
        this.#bell.ring();
        return this.#backlog.return();
      },
    };
  }

  readonly #taken = (): void => {
    if (--this.#unread === 0) this.#bell.ring();
  };

  #mustWait(): boolean {
    if (this.#hurried) return false;
    if (this.#reader === "reading") return this.#unread > 0;
    return this.#reader === "expected" && !this.#source.fits() && !this.#wanted;
  }

  async #pump(): Promise<Result[]> {
    for await (const event of this.#source.events) {
      this.#unread++;
      this.#backlog.push(event, this.#taken);
      while (this.#mustWait()) await this.#bell.heard();
      if (this.#reader === "expected" && this.#wanted && !this.#source.fits()) {
        this.#reader = "too late";
        void this.#backlog.return();
      }
    }
    return this.#source.results();
  }
}
