// Flattens a helper and those it calls, so that every fault in them is found before anything runs.
import { messageOf, UsageError } from "../../proto/errors.ts";
import type { Catalog } from "./catalog.ts";
import type { Work } from "./executors.ts";
import { faultAt, type RunSection } from "./parse.ts";

export interface Step extends Work, Omit<RunSection, "body"> {
  helper: string;
  file: string;
  args: readonly string[];
  /** The helpers that led here, ending with this one. */
  chain: readonly string[];
}

// Helpers that each call the next one twice would otherwise double the work at every level.
const MAX_CALLS = 1000;
const WORD = /(?:[^\s'"]|'[^']*'|"[^"]*")+/g;

/** A line of a Helpers section: the name, and any arguments after `--`. Quotes group, and nothing is expanded. */
function callOf(text: string): { words: string[]; args: string[] } | undefined {
  if (text.replace(WORD, "").trim()) return undefined;
  const all = (text.match(WORD) ?? []).map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, "$1$2"));
  const cut = all.includes("--") ? all.indexOf("--") : all.length;
  return { words: all.slice(0, cut), args: all.slice(cut + 1) };
}

/** `callers` are the helpers from whose scripts this ctl was started. */
export async function expand(
  catalog: Catalog,
  name: string,
  args: readonly string[],
  callers: readonly string[],
): Promise<Step[]> {
  const steps: Step[] = [];
  let calls = 0;
  const loop = (chain: readonly string[]): string => `a helper calls itself: ${chain.join(" -> ")}`;

  async function visit(helper: string, args: readonly string[], chain: readonly string[]): Promise<void> {
    if (++calls > MAX_CALLS) throw new UsageError(`the helper ${name} makes more than ${MAX_CALLS} calls of helpers`);
    const { file, sections } = catalog.read(helper);
    for (const { body, ...section } of sections) {
      if (section.executor !== "Helpers") {
        try {
          const work = await (await catalog.executor(section.executor))({ helper, body, args });
          steps.push({ ...work, ...section, helper, file, args, chain });
        } catch (error) {
          throw faultAt(file, section.line, messageOf(error));
        }
        continue;
      }
      for (const [index, text] of body.split("\n").entries()) {
        if (/^\s*(#|$)/.test(text)) continue;
        const line = section.line + 1 + index;
        const call = callOf(text);
        if (!call) throw faultAt(file, line, "a quote is not closed");
        const callee = catalog.find(call.words);
        if (callee === undefined) throw faultAt(file, line, catalog.whyMissing(call.words));
        if (chain.includes(callee)) throw faultAt(file, line, loop([...chain, callee]));
        await visit(callee, [...call.args, ...args], [...chain, callee]);
      }
    }
  }

  if (callers.includes(name)) throw new UsageError(loop([...callers, name]));
  await visit(name, args, [...callers, name]);
  return steps;
}
