import { existsSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { syncPath } from "../proto/durable.ts";
import { CtlError, messageOf, UsageError } from "../proto/errors.ts";
import { HOME_FILES } from "../proto/home.ts";

/** The text of each file, by its relative path. */
export type Files = Record<string, string>;

export const ROOT_KEYS_FOLDER = "root-keys";
const PUBLIC_FILES = [HOME_FILES.ca, HOME_FILES.cluster];

export function within(folder: string, files: Files): Files {
  return Object.fromEntries(Object.entries(files).map(([name, text]) => [join(folder, name), text]));
}

/** Throws if the folder holds any of these relative paths, or the first part of one. */
export function checkFree(folder: string, names: string[], what: string, advice: string): void {
  const taken = names.map((name) => join(folder, name.split("/")[0] ?? name)).findLast((path) => existsSync(path));
  if (taken) throw new UsageError(`${taken} exists, and ctl never overwrites a ${what}: ${advice}`);
}

/** Writes everything or nothing, and never overwrites. `what` and `advice` are for the messages. Returns what it made. */
export function writeNew(folder: string, files: Files, what: string, advice: string): string[] {
  checkFree(folder, Object.keys(files), what, advice);
  const made: string[] = [];
  try {
    for (const [name, text] of Object.entries(files)) {
      const file = join(folder, name);
      const newFolder = mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      if (newFolder) made.push(newFolder);
      const mode = PUBLIC_FILES.includes(basename(name)) ? 0o644 : 0o600;
      writeFileSync(file, text, { flag: "wx", mode, flush: true });
      made.push(file);
    }
    for (const parent of new Set(made.map((path) => dirname(path)))) syncPath(parent);
    return made;
  } catch (error) {
    for (const path of made) rmSync(path, { recursive: true, force: true });
    throw new CtlError(`cannot create the ${what} in ${folder}: ${messageOf(error)}`);
  }
}
