// What a request to run must look like, and how the audit log knows it.

import { createHmac } from "node:crypto";
import { UsageError } from "../proto/errors.ts";
import { wire } from "../proto/messages.ts";
import { checkName, isId, tokenOf } from "../proto/names.ts";
import { quoteIfNeeded } from "../proto/quoting.ts";

const KEY_BYTES = 32;
const MAX_RELAY_BYTES = 256;
export const MAX_TARGETS = 100_000;
// Each node gets a copy, and Linux itself takes at most 128 KiB in one argument.
const MAX_SPEC_BYTES = 512 << 10;
// All copies are queued on the controller's connection at once.
const MAX_DISPATCH_BYTES = 256 << 20;

function check(holds: boolean, fault: string): asserts holds {
  if (!holds) throw new UsageError(`cannot run: ${fault}`);
}

export function checkSpec(spec: wire.Spec, copies: number): void {
  const { line, argv, account, env, cwd, timeoutMs } = spec;
  const kinds = [line !== "", argv.length > 0, spec.jobLog, spec.benchmark].filter(Boolean);
  check(kinds.length === 1, "give either a shell line or an argument vector");
  check(!spec.session || !(spec.jobLog || spec.benchmark), "a session takes a command");
  check(![line, cwd, ...argv, ...env].some((text) => text.includes("\0")), "the command holds a NUL character");
  check(!env.some((pair) => pair.indexOf("=") < 1), "an environment entry is not KEY=VALUE");
  check(Number.isFinite(timeoutMs) && timeoutMs >= 0, "the timeout is not a duration");
  if (account !== "") checkName("account", account);
  const bytes = wire.Spec.encode(spec).finish().length;
  const limit = Math.min(MAX_SPEC_BYTES, Math.floor(MAX_DISPATCH_BYTES / copies));
  check(bytes <= limit, `the command takes ${bytes} bytes, and the limit is ${limit}: send it as input instead`);
}

/** Returns the spec. */
export function checkRunRequest(ask: wire.RunRequest): wire.Spec {
  const { run, spec, targets, key, deadline, remainingMs, relay } = ask;
  check(isId(run), "the run's id is malformed");
  check(key.length === KEY_BYTES, `the run's key must have ${KEY_BYTES} bytes`);
  check(!relay || wire.RelayTerms.encode(relay).finish().length <= MAX_RELAY_BYTES, "the relay's keys are too long");
  check(Number.isFinite(deadline) && Number.isFinite(remainingMs), "the deadline is not a time");
  check(targets.length > 0, "there are no nodes");
  check(targets.length <= MAX_TARGETS, `there are ${targets.length} nodes, and the limit is ${MAX_TARGETS}`);
  check(new Set(targets.map(({ node }) => tokenOf(node))).size === targets.length, "a node is named twice");
  check(!targets.some(({ instance }) => instance !== "" && !isId(instance)), "an agent's instance is malformed");
  check(!targets.some(({ rank }) => rank >= ask.size), "a rank is beyond the size of the run");
  check(spec !== null && spec !== undefined, "there is no command");
  checkSpec(spec, targets.length);
  return spec;
}

/** Covers all but the time left. Keyed with the run's key, which is not stored, it tells nothing of the environment. */
export function digestOf(ask: wire.RunRequest): Uint8Array {
  const content = new wire.RunRequest({ ...ask, deadline: 0, remainingMs: 0 });
  return createHmac("sha256", ask.key).update(wire.RunRequest.encode(content).finish()).digest();
}

/** The command as one would type it. Of the environment it shows only the names: values may be secrets. */
export function commandOf({ line, argv, env, cwd, jobLog, benchmark }: wire.Spec): string {
  if (benchmark) return "node bench";
  if (jobLog) return `job logs ${jobLog.job.slice(0, 40)}`;
  const names = env.map((pair) => `${quoteIfNeeded(pair.slice(0, Math.max(pair.indexOf("="), 0)))}=… `).join("");
  return `${cwd && `cd ${quoteIfNeeded(cwd)}; `}${names}${line || argv.map(quoteIfNeeded).join(" ")}`;
}
