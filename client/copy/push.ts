import { createHash } from "node:crypto";
import { fold } from "../../nodeset/index.ts";
import { messageOf, UsageError } from "../../proto/errors.ts";
import type { Client } from "../client.ts";
import type { Selection } from "../targets.ts";
import { sha256Of } from "./checksum.ts";
import { type Layout, type Parcel, parcelsOf } from "./layout.ts";
import { groupBy } from "./path.ts";
import { type Plan, planFor, Staging } from "./plan.ts";
import { Shipment } from "./shipment.ts";
import { Skips } from "./skip.ts";
import { contentOf, type Entry } from "./source.ts";
import { answerLimit, parseSurvey, surveyScript } from "./survey.ts";
import { type CopyOptions, type CopyResult, Transfer } from "./transfer.ts";

export interface PushOptions extends CopyOptions {
  /** A folder or a new name, from the account's home. Default: each source's own absolute path. */
  dest?: string;
  /** In the patterns of rsync's `--exclude`. */
  skip?: readonly string[];
  /** A node that takes no data for this long fails alone. Default: 30 s. */
  stallMs?: number;
}

const SKIP_ADVICE = "--exclude takes nodes; to leave out files, use --skip";
const STALL_MS = 30_000;
const BULK_BYTES = 4 * 1024 * 1024;
// A node that has just failed may well be down.
const SWEEP_MS = 3000;

class Push {
  readonly transfer: Transfer;
  readonly #sums = new Map<string, string>();
  readonly #stagings = new Map<Layout, Staging>();
  readonly #progress = { bytes: 0, totalBytes: 0 };

  constructor(
    client: Client,
    selection: string | Selection,
    private readonly options: CopyOptions,
    private readonly stallMs: number,
  ) {
    this.transfer = new Transfer(client, selection, options);
  }

  async send(parcel: Parcel): Promise<void> {
    const plans = await this.#plan(parcel);
    const busy = [...plans].filter(([, plan]) => plan.script !== "");
    for (const [node, plan] of plans) if (plan.script === "") this.transfer.count(node, plan.counts);
    for (const [layout, group] of groupBy(busy, ([, plan]) => plan.survey.layout)) {
      await this.#ship(parcel.words, layout, new Map(group));
    }
  }

  /** Nodes that answer alike share one plan. */
  async #plan(parcel: Parcel): Promise<Map<string, Plan>> {
    const script = await surveyScript(parcel).catch((error: unknown) => {
      throw new UsageError(`cannot read a source: ${messageOf(error)}`);
    });
    const limit = answerLimit(parcel);
    const answers = new Map<string, string>();
    const known = new Map<string, Plan>();
    const plans = new Map<string, Plan>();
    await this.transfer.step({
      words: ["ctl-push", "--compare", ...parcel.words],
      script,
      output(node, data) {
        const before = answers.get(node) ?? "";
        if (before.length < limit) answers.set(node, before + Buffer.from(data).toString("latin1"));
      },
      ended: async ({ node, status }) => {
        const answer = answers.get(node) ?? "";
        answers.delete(node);
        if (status !== "ok") return;
        try {
          const key = createHash("sha256").update(answer).digest("hex");
          const plan = known.get(key) ?? (await this.#planOf(answer, parcel));
          known.set(key, plan);
          plans.set(node, plan);
        } catch (error) {
          this.transfer.fail(node, messageOf(error));
        }
      },
    });
    return plans;
  }

  #planOf(answer: string, parcel: Parcel): Promise<Plan> {
    const survey = parseSurvey(answer, parcel);
    return planFor(survey, this.#stagingOf(survey.layout), this.options.preserve === true, (entry) =>
      this.#sumOf(entry),
    );
  }

  #stagingOf(layout: Layout): Staging {
    const staging = this.#stagings.get(layout) ?? new Staging(layout.entries);
    this.#stagings.set(layout, staging);
    return staging;
  }

  async #sumOf(entry: Entry): Promise<string> {
    const sum = this.#sums.get(entry.local) ?? (await sha256Of(contentOf(entry)));
    this.#sums.set(entry.local, sum);
    return sum;
  }

  async #ship(words: string[], layout: Layout, plans: Map<string, Plan>): Promise<void> {
    const { transfer, options } = this;
    const shipment = new Shipment(layout, this.#stagingOf(layout), plans, options.preserve === true);
    const bytes = shipment.files.reduce((sum, { stats }) => sum + stats.size, 0);
    this.#progress.totalBytes += bytes;
    const killed = new Map<string, number>();
    await transfer.step(
      {
        words: ["ctl-push", ...words],
        script: shipment.script,
        stallMs: this.stallMs,
        bulk: bytes >= BULK_BYTES,
        data: shipment.data((count) => {
          this.#progress.bytes += count;
          options.onProgress?.({ ...this.#progress });
        }),
        ended({ node, rank, status, signal, exitCode }) {
          const plan = plans.get(node);
          if (status === "ok" && plan) transfer.count(node, plan.counts);
          if (status === "failed" && shipment.failure) transfer.fail(node, shipment.failure);
          if (status === "lost" || signal || (exitCode ?? 0) > 128) killed.set(node, rank);
        },
      },
      [...plans.keys()],
    );
    if (killed.size === 0) return;
    const sweep = { words: ["ctl-push", "--tidy", ...words], script: shipment.sweepScript(killed) };
    const patience = { connectTimeoutMs: SWEEP_MS, signal: AbortSignal.timeout(2 * SWEEP_MS) };
    await transfer.run(fold([...killed.keys()]), sweep, { ...options, ...patience });
  }
}

/** Copies local files and trees to the nodes. Throws only if the request is wrong. */
export async function push(
  client: Client,
  targets: string | Selection,
  sources: readonly string[],
  { dest, skip, stallMs, ...options }: PushOptions = {},
): Promise<CopyResult[]> {
  const skips = new Skips(skip);
  const parcels = parcelsOf(sources, dest, skips);
  for (const notice of skips.notices) client.prompter.notice(notice);
  const selection = { ...(typeof targets === "string" ? { targets } : targets), exclusionAdvice: SKIP_ADVICE };
  const copy = new Push(client, selection, options, stallMs || STALL_MS);
  for (const parcel of parcels) await copy.send(parcel);
  return copy.transfer.results;
}
