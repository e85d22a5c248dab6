// The orders that start attempts.
import { wire } from "../../proto/messages.ts";
import { nameOf } from "../../proto/names.ts";
import { type Bounds, tighten } from "../../proto/tighten.ts";
import { now } from "../clock.ts";
import { AHEAD_LIFE_MS } from "../schedule/handover.ts";
import type { Contact } from "./fleet.ts";
import type { JobSet } from "./job-set.ts";
import { KEEP_MS } from "./transitions.ts";

// Far below the 10 minutes for which an agent remembers what it has declined.
const START_WITHIN_MS = 30_000;
// After this the controller decides again: the jobs in front have turned out long, or the node is cut off.
const WAIT_AHEAD_MS = 1000;
const ARRIVE_WITHIN_MS = AHEAD_LIFE_MS - WAIT_AHEAD_MS;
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

/** Where the jobs of a set start, and within which limits. `node` is the name as enrolled. */
export interface Site {
  contact: Contact;
  bounds: Bounds;
  node: string | undefined;
}

function memberOf(set: JobSet, job: wire.StoredJob, node: string | undefined): wire.BatchMember {
  const id = set.nameOf(job.index);
  const env = [`CTL_JOB_ID=${id}`, `CTL_JOB_ATTEMPT=${job.attempt}`];
  if (set.isArray) env.push(`CTL_ARRAY_INDEX=${job.index}`);
  return new wire.BatchMember({ attempt: job.attemptId, job: id, env, output: outputOf(set, job, node) });
}

function sharedStart(set: JobSet, { contact, bounds }: Site, withinMs: number, ownEnv: string[]): wire.AttemptStart {
  // A job submitted from within a job carries that one's variables.
  const env = [...set.spec.env.filter((pair) => !OWN_VARIABLES.test(pair)), ...ownEnv];
  return new wire.AttemptStart({
    user: set.stored.user,
    spec: new wire.Spec({ ...set.spec, ...tighten(set.spec, bounds), env }),
    deadline: now() + withinMs,
    store: contact.store,
    keepMs: KEEP_MS,
    line: set.isArray ? `${set.id} ${contact.stretch}` : "",
  });
}

export function startOf(set: JobSet, job: wire.StoredJob, site: Site): wire.AttemptStart {
  const { job: id, env, output } = memberOf(set, job, site.node);
  return Object.assign(sharedStart(set, site, START_WITHIN_MS, env), { job: id, output });
}

export function batchOf(set: JobSet, jobs: wire.StoredJob[], site: Site): wire.AttemptBatch {
  const members = jobs.map((job) => memberOf(set, job, site.node));
  return new wire.AttemptBatch({
    shared: sharedStart(set, site, ARRIVE_WITHIN_MS, []),
    members,
    waitMs: WAIT_AHEAD_MS,
  });
}
