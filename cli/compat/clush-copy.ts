import { existsSync, statSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Client } from "../../client/client.ts";
import { pull } from "../../client/copy/pull.ts";
import { push } from "../../client/copy/push.ts";
import type { CopyOptions } from "../../client/copy/transfer.ts";
import type { NodeResult } from "../../client/events.ts";
import type { Selection } from "../../client/targets.ts";
import { fold } from "../../nodeset/index.ts";
import { CtlError, UsageError } from "../../proto/errors.ts";
import { print } from "../output/writer.ts";
import { causeOf, exitsOf, type Manner, unfinishedOf } from "./clush-messages.ts";
import type { Flags } from "./clush-options.ts";

interface Copy {
  selection: Selection;
  sources: string[];
  flags: Flags;
  options: CopyOptions & { timeoutMs?: number };
  manner: Manner;
}

function destinationOf({ sources, flags, options }: Copy): string {
  const folder = dirname(resolve(sources[0] ?? ""));
  const dest = flags.dest ?? (flags.copy ? join(folder, "/") : folder);
  if (options.via === "local" && [dest, ...sources].some((path) => /%[hnr]/.test(path))) {
    throw new UsageError("%h and %n cannot apply to a copy: use -R exec with a cp command");
  }
  const missing = flags.copy ? sources.find((source) => !existsSync(source)) : undefined;
  if (missing !== undefined) throw new CtlError(`file "${missing}" not found`);
  if (flags.rcopy && !existsSync(dest)) throw new CtlError(`directory "${dest}" not found`);
  if (flags.rcopy && !statSync(dest).isDirectory()) throw new CtlError(`destination "${dest}" is not a directory`);
  return dest;
}

/** `--copy` and `--rcopy`. */
export async function copyFiles(client: Client, copy: Copy): Promise<NodeResult[]> {
  const { selection, sources, flags, manner } = copy;
  const { timeoutMs, ...reach } = copy.options;
  const dest = destinationOf(copy);
  const stopping = new AbortController();
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(name, () => stopping.abort(new CtlError("stopped")));
  const timeout = new CtlError("command timeout");
  if (timeoutMs) setTimeout(() => stopping.abort(timeout), timeoutMs).unref();
  const options = { ...reach, dest, preserve: flags.p, signal: stopping.signal };
  const results = (await (flags.copy ? push : pull)(client, selection, sources, options)).map(
    (result): NodeResult =>
      stopping.signal.reason === timeout && (result.signal || result.status === "skipped")
        ? { ...result, status: "timeout", error: null }
        : result,
  );
  const done = fold(results.filter(({ status }) => status === "ok").map(({ node }) => node));
  const told = (source: string): string =>
    flags.copy ? `\`${source}' -> ${done}:\`${dest}'\n` : `${done}:\`${source}' -> \`${dest}'\n`;
  if (done && manner.verbosity > 1) await print("stdout", sources.map(told).join(""));
  const failures = results.map((result) => causeOf(result) + exitsOf([result], manner));
  await print("stderr", failures.join("") + unfinishedOf(results));
  return results;
}
