// What a request for a job or a slot must look like.
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkName, isId } from "../../proto/names.ts";
import { clip } from "../auditor.ts";
import type { Leader } from "../leader.ts";
import { checkSpec } from "../run-request.ts";
import { neverFits } from "../schedule/plan.ts";
import { OUTPUT_FIELDS } from "./launch.ts";

const MAX_ARRAY = 100_000;
const MAX_PRIORITY = 1000;
const MAX_RETRY = 1000;
const MAX_AFTER = 1000;
const MAX_NEEDS = 32;
const MAX_MAIL = 16;
const MAX_NAME = 128;
const MAX_PATH = 4096;
const MAX_TARGETS = 128 << 10;

function check(holds: boolean, fault: string): asserts holds {
  if (!holds) throw new UsageError(fault);
}

export const queueName = (name: string): string => name.trim().toLowerCase();

/** A sentence if the node set names nodes that are not enrolled, or none at all. */
export function unknownNodes({ state, nodeSets }: Leader, text: string): string | undefined {
  const nodes = nodeSets.parse(text);
  const enrolled = nodeSets.enrolledIn(text).length;
  const shown = clip(text, MAX_NAME);
  if (enrolled === 0) return `${shown} matches no enrolled node: see \`ctl node ls\``;
  if (enrolled === nodes.size) return undefined;
  const more = nodes.size - enrolled - 1;
  for (const name of nodes) {
    if (!state.node(name))
      return `${shown} names ${name}${more > 0 ? ` and ${more} more, which are` : ", which is"} not enrolled`;
  }
  return undefined;
}

/** Returns the demand as it is stored. */
export function checkDemand(asked: wire.JobDemand | null | undefined, usualQueue: string): wire.JobDemand {
  const { targets, queue, needs: all, exclusive, priority, prefer } = asked ?? new wire.JobDemand();
  const needs = Object.entries(all).map(([name, amount]) => [name.toLowerCase(), amount] as const);
  check(needs.length <= MAX_NEEDS, `a job asks for at most ${MAX_NEEDS} resources`);
  for (const [name, amount] of needs) {
    check(/^[a-z][\w.-]{0,63}$/.test(name), `${JSON.stringify(name)} is not a resource's name, such as gpu`);
    check(Number.isFinite(amount) && amount >= 0, `${name}=${amount} is not an amount`);
  }
  check(Math.abs(priority) <= MAX_PRIORITY, `a priority is from -${MAX_PRIORITY} to ${MAX_PRIORITY}`);
  check(targets.length <= MAX_TARGETS, `the targets take more than ${MAX_TARGETS} characters: make them a group`);
  if (prefer) checkName("node", prefer);
  const wanted = Object.fromEntries(needs.filter(([, amount]) => amount > 0));
  return new wire.JobDemand({
    targets,
    queue: queueName(queue) || usualQueue,
    needs: wanted,
    exclusive,
    priority,
    prefer,
  });
}

export function checkFits({ jobs, state }: Leader, user: wire.User, asked: wire.JobDemand): void {
  const demand = jobs.placer.demandOf(user, asked);
  check(!asked.prefer || state.node(asked.prefer) !== undefined, `the preferred node ${asked.prefer} is not enrolled`);
  // Nearly always the first node is large enough, which spares a look at thousands.
  const [first] = demand.nodes;
  if (first && !neverFits({ ...demand, nodes: new Set([first]) }, jobs.fleet.views([first]))) return;
  const reason = neverFits(demand, jobs.fleet.views(demand.nodes));
  check(reason === undefined, `no node can ever run this: ${reason}`);
}

/** Returns the spec. */
export function checkSubmission({ token, spec, name, retry, after, array, output, mail }: wire.Submission): wire.Spec {
  check(isId(token), "the submission's token is malformed");
  check(spec !== null && spec !== undefined, "the job has no command");
  check(
    !spec.terminal && !spec.jobLog && !spec.benchmark && !spec.session && !spec.forwardSshAgent,
    "a job has no terminal, session or ssh-agent",
  );
  checkSpec(spec, 1);
  check(name.length <= MAX_NAME && !/\p{Cc}/u.test(name), `a job's name is one line of at most ${MAX_NAME} characters`);
  check(retry <= MAX_RETRY, `a job is retried at most ${MAX_RETRY} times`);
  check(after.length <= MAX_AFTER, `a job depends on at most ${MAX_AFTER} others; an array counts as one`);
  for (const { first, last } of array) check(first <= last, `the array's range ${first}-${last} runs backwards`);
  const size = array.reduce((sum, { first, last, step }) => sum + Math.floor((last - first) / (step || 1)) + 1, 0);
  check(size <= MAX_ARRAY, `the array has ${size} elements, and the limit is ${MAX_ARRAY}`);
  check(output.length <= MAX_PATH && !output.includes("\0"), "the output pattern is not a path");
  for (const [field, letter] of output.matchAll(/%(.?)/gs)) {
    const known = [...OUTPUT_FIELDS].map((each) => `%${each}`).join(" ");
    check(!!letter && OUTPUT_FIELDS.includes(letter), `the output pattern has ${field}; its fields are ${known}`);
  }
  check(mail.length <= MAX_MAIL, `a job mails at most ${MAX_MAIL} addresses`);
  for (const address of mail) {
    const isAddress = address.length <= 254 && /^\w[\w.+=%'-]*(@\w[\w.-]*)?$/.test(address);
    check(isAddress, `${JSON.stringify(address)} is not a mail address`);
  }
  return spec;
}
