// Tells the controller what became of attempts: one request at a time, until it is answered.
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { localNow } from "../clock.ts";

const { State } = wire.AttemptNews;
const MOST_ENDS = 256;
const RETRY_MS = 500;
// A job shorter than this costs the controller one write, not two.
const START_NEWS_MS = 250;

export interface Item {
  news: wire.AttemptNews;
  /** By `localNow()`. */
  endedAt?: number;
}

export interface NewsChannel {
  /** Every attempt that is running or suspended. */
  list(): Promise<Item[]>;
  /** Resolves once the controller has stored them. */
  send(attempts: wire.AttemptNews[], full: boolean): Promise<void>;
}

const isFinal = ({ news }: Item): boolean => news.state !== State.RUNNING && news.state !== State.SUSPENDED;

export class News {
  readonly #unsent = new Map<string, Item>();
  #fullWanted = false;
  #due = false;
  #sending: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly channel: NewsChannel,
    private readonly log: Logger,
  ) {}

  tell(item: Item, when: "now" | "soon" = "now"): void {
    const earlier = this.#unsent.get(item.news.attempt);
    if (earlier && isFinal(earlier)) return;
    this.#unsent.set(item.news.attempt, item);
    if (when === "now") void this.#flush();
    else {
      this.#timer ??= setTimeout(() => {
        this.#timer = undefined;
        void this.#flush();
      }, START_NEWS_MS);
    }
  }

  tellAll(): void {
    this.#fullWanted = true;
    void this.#flush();
  }

  /** Resolves once the controller has stored all news so far. */
  told(): Promise<void> {
    return this.#flush();
  }

  #flush(): Promise<void> {
    this.#due = true;
    this.#sending ??= this.#sendWhileDue();
    return this.#sending;
  }

  async #sendWhileDue(): Promise<void> {
    // Ends that came in one read share a request.
    await new Promise(setImmediate);
    while (this.#due) {
      const full = this.#fullWanted;
      this.#due = this.#fullWanted = false;
      try {
        await this.#send(full ? await this.#list() : undefined);
      } catch (error) {
        this.log.debug(`news of jobs waits: ${messageOf(error)}`);
        this.#due = true;
        this.#fullWanted ||= full;
        await delay(RETRY_MS * (1 + Math.random()));
      }
    }
    this.#sending = undefined;
  }

  /** A keeper that cannot be listed must not hold back the other news, such as that its jobs are declined. */
  async #list(): Promise<Item[]> {
    try {
      return await this.channel.list();
    } catch (error) {
      await this.#send(undefined);
      throw error;
    }
  }

  async #send(live: Item[] | undefined): Promise<void> {
    const full = live !== undefined;
    const batch = new Map(live?.map((item) => [item.news.attempt, item]));
    let ends = 0;
    for (const [attempt, item] of this.#unsent) {
      if (isFinal(item) && ++ends > MOST_ENDS) this.#due = true;
      else batch.set(attempt, item);
    }
    if (batch.size === 0 && !full) return;
    const aged = ({ news, endedAt }: Item): wire.AttemptNews =>
      endedAt ? Object.assign(news, { ageMs: Math.max(localNow() - endedAt, 0) }) : news;
    await this.channel.send(Array.from(batch.values(), aged), full);
    for (const [attempt, item] of batch) if (this.#unsent.get(attempt) === item) this.#unsent.delete(attempt);
  }
}
