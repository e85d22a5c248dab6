import { verbs } from "../../proto/api.ts";
import { NoAnswerError, UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { specOnWire } from "../bus/dispatch.ts";
import type { Client } from "../client.ts";
import type { SubmitOptions } from "../public/types/jobs.ts";
import { checkSpec } from "../spec.ts";
import type { Selection } from "../targets.ts";
import type { ProcessSpec } from "../transport.ts";
import { type Persistence, persist } from "./persist.ts";

interface Options extends Omit<SubmitOptions, "targets">, Persistence {
  /** Default: every node that the caller may use. A text is evaluated at each placement, a selection once. */
  targets?: string | Selection;
}

// A restart, or a change of leader, takes a few seconds.
const OUTAGE_MS = 30_000;
// The wire has 32 bits for these, and would wrap a larger number round.
const MAX_UINT = 2 ** 32 - 1;
const MAX_PRIORITY = 1000;

function rangesOf(text: string): wire.IndexRange[] {
  return text.split(",").map((part) => {
    const [, from, to = from, by = "1"] = /^(\d+)(?:-(\d+)(?:[:/](\d+))?)?$/.exec(part.trim()) ?? [];
    const [first, last, step] = [Number(from), Number(to), Number(by)];
    if (first <= last && last <= MAX_UINT && step >= 1 && step <= MAX_UINT) {
      return new wire.IndexRange({ first, last, step });
    }
    throw new UsageError(`${JSON.stringify(part)} is not a range of indices: write as in 1-100, 0-90:10 or 3,5,8`);
  });
}

function checkWhole(what: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new UsageError(`${what} must be a whole number from ${least} to ${most}`);
}

/** A selection as the one node set that the controller takes. To it, an empty text means every node. */
async function targetsText(client: Client, selection: string | Selection | undefined): Promise<string> {
  if (selection === undefined) return "";
  const text = await client.resolveForController(selection);
  if (!text.trim()) throw new UsageError("the node set is empty");
  return text;
}

/** Queues a job, or an array of `count` jobs. It is stored when this returns, and stored once however often it is sent. */
export async function submitJob(
  client: Client,
  command: ProcessSpec["command"],
  options: Options = {},
): Promise<{ id: string; count: number }> {
  const { queue, needs, exclusive, prefer, name, output, hold, after = [], mail = [], array } = options;
  const spec = { ...options, command };
  checkSpec(spec);
  const priority = checkWhole("the priority", options.priority ?? 0, -MAX_PRIORITY, MAX_PRIORITY);
  const submission = new wire.Submission({
    token: newId(),
    spec: specOnWire(spec),
    retry: checkWhole("the number of retries", options.retry ?? 0, 0, MAX_UINT),
    array: array === undefined ? [] : rangesOf(array),
    after: [...after],
    mail: [...mail],
    name,
    output,
    hold,
  });
  const targets = await persist(client, () => targetsText(client, options.targets), {
    outageMs: OUTAGE_MS,
    ...options,
  });
  submission.demand = new wire.JobDemand({ targets, queue, needs: { ...needs }, exclusive, priority, prefer });
  try {
    const send = (): Promise<wire.Submitted> => client.ask(verbs.submit, submission);
    const { id, count } = await persist(client, send, { outageMs: OUTAGE_MS, ...options });
    return { id, count };
  } catch (error) {
    if (error instanceof NoAnswerError) error.message += "; the job may be queued: see `ctl job ls --all` first";
    throw error;
  }
}
