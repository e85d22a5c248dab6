import { CtlError } from "../../proto/errors.ts";
import type { Client } from "../client.ts";
import { submitJob } from "../jobs/submit.ts";
import {
  AMOUNT,
  checkCommand,
  checkOptions,
  FLAG,
  mapOf,
  PROCESS,
  type Rules,
  selectionOf,
  TARGETS,
  TEXT,
  TEXTS,
  whole,
} from "./checks.ts";
import type { Scope } from "./scope.ts";
import type { Job, JobLogEvent, JobLogOptions, JobResult, SubmitOptions } from "./types/jobs.ts";
import type { Command, WaitOptions } from "./types/options.ts";
import { within } from "./waiting.ts";

const SUBMIT: Rules<SubmitOptions> = {
  ...PROCESS,
  targets: TARGETS,
  user: TEXT,
  queue: TEXT,
  name: TEXT,
  needs: mapOf(AMOUNT),
  exclusive: FLAG,
  priority: whole(-1000, 1000),
  prefer: TEXT,
  retry: whole(0),
  after: TEXTS,
  array: TEXT,
  output: TEXT,
  mail: TEXTS,
  hold: FLAG,
};

function noting(client: Client): { onOutage(error: Error): void } {
  return { onOutage: ({ message }) => client.prompter.notice(`${message}; trying again`) };
}

async function resultsOf(client: Client, ids: string[]): Promise<JobResult[]> {
  const { listJobs } = await import("../jobs/records.ts");
  const results: JobResult[] = [];
  for await (const { id, state, node, exitCode, signal, reason } of listJobs(client, { ids })) {
    if (state === "pending" || state === "held" || state === "running" || state === "suspended") {
      throw new CtlError(`job ${id} had ended, and is now ${state}: wait for it again`);
    }
    results.push({ id, state, node, exitCode, signal, error: reason });
  }
  return results;
}

class QueuedJob implements Job {
  readonly #scope: Scope;
  /** Waits that time out and are resumed share one request. */
  #ending: Promise<JobResult[]> | undefined;

  constructor(
    scope: Scope,
    readonly id: string,
    readonly count: number,
  ) {
    this.#scope = scope;
  }

  wait(): Promise<JobResult[]>;
  wait(options: WaitOptions): Promise<JobResult[] | undefined>;
  wait(options?: WaitOptions): Promise<JobResult[] | undefined> {
    if (!this.#ending) {
      this.#ending = this.#scope.call(() => this.#end());
      this.#ending.catch(() => {
        this.#ending = undefined;
      });
    }
    return within(this.#ending, options);
  }

  async #end(): Promise<JobResult[]> {
    const { client } = this.#scope;
    const [{ waitForJobs }, { persist }] = await Promise.all([import("../jobs/wait.ts"), import("../jobs/persist.ts")]);
    await waitForJobs(client, [this.id], noting(client));
    return persist(client, () => resultsOf(client, [this.id]), noting(client));
  }

  async *logs(options: JobLogOptions = {}): AsyncGenerator<JobLogEvent> {
    checkOptions(options, { follow: FLAG, index: whole(0) });
    const { client } = this.#scope;
    const { gapNotice, readJobLog } = await import("../jobs/logs.ts");
    const id = options.index === undefined ? this.id : `${this.id}.${options.index}`;
    for await (const event of readJobLog(client, id, { follow: options.follow, ...noting(client) })) {
      if (event.type === "interrupted") client.prompter.notice(`${event.node}: ${event.cause}; trying again`);
      else if (event.type === "gap") {
        yield { type: "output", stream: "stderr", data: Buffer.from(`ctl: ${gapNotice(id, event.bytes)}\n`) };
      } else if (event.type !== "waiting") yield event;
    }
  }

  cancel(): Promise<void> {
    return this.#scope.call(async () => {
      await (await import("../jobs/change.ts")).changeJobs(this.#scope.client, [this.id], "cancel");
    });
  }
}

export async function submit(scope: Scope, command: Command, options: SubmitOptions): Promise<Job> {
  checkCommand(command);
  checkOptions(options, SUBMIT);
  const { client } = scope;
  const selection = options.targets === undefined ? undefined : selectionOf(options.targets);
  const onlyKnownHere = selection && (selection.pick ?? selection.source ?? selection.groupsConf) !== undefined;
  const targets = onlyKnownHere ? String(await client.resolve(selection)) : selection;
  const { id, count } = await submitJob(client, command, { ...options, targets, ...noting(client) });
  return new QueuedJob(scope, id, count);
}
