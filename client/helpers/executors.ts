// An executor turns the text of a RUN section into a script.
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { messageOf, UsageError } from "../../proto/errors.ts";

export interface Work {
  /** Runs with the interpreter on its `#!` line, or else `/bin/sh`. */
  script: string;
  /** On this machine, whatever follows ON. */
  local?: boolean;
  /** The section fails unless every node prints the same. */
  compare?: boolean;
}

export type Executor = (section: { helper: string; body: string; args: readonly string[] }) => Work | Promise<Work>;

function scriptOf(body: string, interpreter: string): string {
  return body.trimStart().startsWith("#!") ? body.trimStart() : `#!${interpreter}\n${body}`;
}

const PYTHON = "/usr/bin/env python3";

export const BUILT_IN: ReadonlyMap<string, Executor> = new Map<string, Executor>([
  ["Shell", ({ body }) => ({ script: scriptOf(body, "/bin/sh") })],
  ["Python", ({ body }) => ({ script: scriptOf(body, PYTHON) })],
  ["LocalPython", ({ body }) => ({ script: scriptOf(body, PYTHON), local: true })],
  ["Compare", ({ body }) => ({ script: scriptOf(body, "/bin/sh"), compare: true })],
]);

const fieldOf = (value: unknown, name: string): unknown =>
  typeof value === "object" && value !== null ? Reflect.get(value, name) : undefined;

/** `importer` is a CommonJS file that lends its `import()`. */
export function loadExecutor(file: string, importer: string): Executor {
  return async (section) => {
    try {
      const load: (url: string) => Promise<unknown> = createRequire(importer)(importer);
      const execute = fieldOf(await load(pathToFileURL(file).href), "default");
      if (typeof execute !== "function") throw new Error("its default export must be a function");
      const work: unknown = await execute({ ...section, args: [...section.args] });
      const script = fieldOf(work, "script");
      if (typeof script !== "string" || !script) throw new Error("it must return { script }, with the script's text");
      return { script, local: Boolean(fieldOf(work, "local")), compare: Boolean(fieldOf(work, "compare")) };
    } catch (error) {
      throw new UsageError(`the executor ${file} failed: ${messageOf(error)}`);
    }
  };
}
