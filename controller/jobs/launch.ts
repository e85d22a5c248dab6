// The start order of an attempt.
import { wire } from "../../proto/messages.ts";
import { nameOf } from "../../proto/names.ts";
import { type Bounds, tighten } from "../../proto/tighten.ts";
import { now } from "../clock.ts";
import type { JobSet } from "./job-set.ts";
import { KEEP_MS } from "./transitions.ts";

// Far below the 10 minutes for which an agent remembers what it has declined.
const START_WITHIN_MS = 30_000;
const OWN_VARIABLES = /^CTL_(JOB_ID|JOB_ATTEMPT|ARRAY_INDEX|NODE)=/;
export const OUTPUT_FIELDS = "jAaxuNt%";

/** `node` is the name as enrolled. */
export function outputOf(set: JobSet, job: wire.StoredJob, node: string = nameOf(job.node)): string {
  const { output, name } = set.submission;
  const fields: Record<string, string | number> = {
    j: set.nameOf(job.index),
    A: set.id,
    a: job.index,
    x: name.replaceAll("/", "_") || "job",
    u: set.stored.user,
    N: node,
    t: job.attempt,
  };
  return output.replace(/%(.)/g, (_, letter: string) => `${fields[letter] ?? letter}`);
}

export function startOf(set: JobSet, job: wire.StoredJob, bounds: Bounds, node: string | undefined): wire.AttemptStart {
  const id = set.nameOf(job.index);
  // A job submitted from within a job carries that one's variables.
  const env = set.spec.env.filter((pair) => !OWN_VARIABLES.test(pair));
  env.push(`CTL_JOB_ID=${id}`, `CTL_JOB_ATTEMPT=${job.attempt}`);
  if (set.isArray) env.push(`CTL_ARRAY_INDEX=${job.index}`);
  return new wire.AttemptStart({
    job: id,
    user: set.stored.user,
    spec: new wire.Spec({ ...set.spec, ...tighten(set.spec, bounds), env }),
    deadline: now() + START_WITHIN_MS,
    store: job.store,
    output: outputOf(set, job, node),
    keepMs: KEEP_MS,
  });
}
