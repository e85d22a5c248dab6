// The part of an agent's metrics that is always in memory. The rest is loaded by the first scrape.
import type { Logger } from "pino";
import { verbs } from "../../proto/api.ts";
import { messageOf } from "../../proto/errors.ts";
import type { Endpoint } from "../../proto/http-endpoint.ts";
import type { Link } from "../../proto/link.ts";
import { wire } from "../../proto/messages.ts";
import { ask } from "../../proto/request.ts";
import type { Keeper } from "../keeper/client.ts";

const MAX_CONNECTIONS = 64;
const { How } = wire.Ended;

export interface Sources {
  runs: { active: number; ended: Record<ReturnType<typeof outcomeOf>, number> };
  /** Absent until the broker has been reached. */
  link?: Link;
  keeper?: Keeper;
}

function outcomeOf({ how, exitCode }: wire.Ended): "ok" | "failed" | "timeout" | "declined" {
  if (how === How.TIMED_OUT) return "timeout";
  if (how === How.DECLINED) return "declined";
  return how === How.EXITED && exitCode === 0 ? "ok" : "failed";
}

export class AgentMetrics {
  readonly #sources: Sources = { runs: { active: 0, ended: { ok: 0, failed: 0, timeout: 0, declined: 0 } } };
  #scraping: Promise<string> | undefined;

  constructor(private readonly log: Logger) {}

  async serve(endpoint: Endpoint): Promise<void> {
    const { listen } = await import("../../proto/http-listen.ts");
    await listen(
      endpoint,
      MAX_CONNECTIONS,
      async (path) => (path === "/metrics" ? { type: "metrics", body: await this.#scrape() } : undefined),
      this.log,
    );
  }

  watch(link: Link, keeper: Keeper): void {
    Object.assign(this.#sources, { link, keeper });
  }

  runBegan(): void {
    this.#sources.runs.active++;
  }

  runEnded(ended: wire.Ended): void {
    this.#sources.runs.active--;
    this.#sources.runs.ended[outcomeOf(ended)]++;
  }

  /** Obeys the controller's order to scrape. */
  async answer({ bus }: Link, node: string, scrape: string): Promise<void> {
    const answer = await this.#scrape().then(
      (text) => new wire.NodeMetrics({ scrape, text }),
      (error) => new wire.NodeMetrics({ scrape, error: messageOf(error) }),
    );
    await ask(bus, node, verbs.nodeMetrics, answer, { patienceMs: 0 }).catch((error) =>
      this.log.warn(`cannot send metrics: ${messageOf(error)}`),
    );
  }

  /** Scrapes that overlap share one reading. */
  #scrape(): Promise<string> {
    this.#scraping ??= import("./scrape.ts")
      .then(({ scrape }) => scrape(this.#sources))
      .finally(() => {
        this.#scraping = undefined;
      });
    return this.#scraping;
  }
}
