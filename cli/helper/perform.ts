// Runs a helper's steps in turn, and shows them.
import { createHash } from "node:crypto";
import { createReadStream, existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { Client, RunOptions } from "../../client/client.ts";
import type { Placed } from "../../client/helpers/place.ts";
import { signalNumber } from "../../proto/signals.ts";
import { printDryRun } from "../output/dry-run.ts";
import type { ShowOptions } from "../output/options.ts";
import { printable, toJson } from "../output/printable.ts";
import { runAndShow } from "../output/run-and-show.ts";
import { summarise, titleOf } from "../output/summary.ts";
import { print } from "../output/writer.ts";

const ENDING = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;

const say = (message: string): Promise<void> => print("stderr", `ctl: ${printable(message)}\n`);
const nameOf = ({ helper, executor, on, line }: Placed): string => `${helper}, line ${line}: RUN ${executor} ON ${on}`;
const commandOf = ({ helper, args }: Placed): string[] => [helper.replaceAll(" ", "/"), ...args];

export async function rehearse(steps: readonly Placed[], json: boolean): Promise<void> {
  for (const step of steps) {
    const { helper, line, executor, ways } = step;
    const fields = { command: commandOf(step), helper, line, executor };
    if (json) await print("stdout", ways.map((way) => `${toJson({ ...way, ...fields })}\n`).join(""));
    else {
      await print("stdout", `${printable(nameOf(step))}\n`);
      await printDryRun(ways, fields.command, false);
    }
  }
}

/** The nodes whose output, kept in `folder`, is not the commonest. */
async function oddOnes({ ways }: Placed, folder: string): Promise<string[]> {
  const nodesByDigest = new Map<string, string[]>();
  for (const { node } of ways) {
    const hash = createHash("sha256");
    const file = join(folder, node);
    if (existsSync(file)) for await (const piece of createReadStream(file)) hash.update(piece);
    const digest = hash.digest("hex");
    const nodes = nodesByDigest.get(digest) ?? [];
    nodesByDigest.set(digest, nodes);
    nodes.push(node);
  }
  const [, ...others] = [...nodesByDigest.values()].sort((a, b) => b.length - a.length);
  return others.flat();
}

async function performOne(client: Client, step: Placed, options: RunOptions, show: ShowOptions): Promise<number> {
  const command = commandOf(step);
  const script = { name: command[0] ?? "", bytes: Buffer.from(step.script) };
  const own = { CTL_HELPER_CHAIN: step.chain.join("/"), CTL_HELPER_TIME: (Date.now() / 1000).toFixed(3) };
  const sent = { ...options, ...step.reach, script, env: { ...options.env, ...own } };
  const outdir = step.compare ? mkdtempSync(join(tmpdir(), "ctl-compare-")) : undefined;
  const mode = step.compare && show.mode === "lines" ? "gather" : show.mode;
  try {
    const ran = await runAndShow(client, step.targets, command, sent, { ...show, mode, outdir });
    if (!ran.cutShort) await print("stderr", summarise(ran.results));
    if (ran.exitStatus !== 0 || !outdir) return ran.exitStatus;
    const odd = await oddOnes(step, outdir);
    if (odd.length > 0) await say(`${titleOf(odd)}: the output differs from the commonest`);
    return odd.length > 0 ? 1 : 0;
  } finally {
    if (outdir) rmSync(outdir, { recursive: true, force: true });
  }
}

/** Returns the exit status of the first step that failed, or 0. */
export async function perform(
  client: Client,
  steps: readonly Placed[],
  options: RunOptions,
  show: ShowOptions,
): Promise<number> {
  // A script may answer Ctrl-C by exiting with 0, and the next one must not start all the same.
  let interrupted = 0;
  const note = (signal: NodeJS.Signals): void => {
    interrupted = 128 + signalNumber(signal);
    // With no run to pass it on to, the signal has its usual effect.
    if (process.listenerCount(signal) === 1) process.off(signal, note).kill(process.pid, signal);
  };
  for (const signal of ENDING) process.on(signal, note);
  for (const [index, step] of steps.entries()) {
    const status = (await performOne(client, step, options, show)) || interrupted;
    if (status === 0) continue;
    const left = steps.length - index - 1;
    if (steps.length > 1) await say(`stopped at ${nameOf(step)}; sections not run: ${left}`);
    return status;
  }
  return 0;
}
