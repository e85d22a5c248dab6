// What one node must do with the files that it has been sent.

import { isUtf8 } from "node:buffer";
import { constants } from "node:fs";
import { posix } from "node:path";
import { CtlError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import { batches, bytesOf, groupBy, textOf } from "./path.ts";
import { type Entry, secondsOf } from "./source.ts";
import { type Existing, keyOf, type Survey } from "./survey.ts";
import type { Counts } from "./transfer.ts";

export interface Plan {
  survey: Survey;
  /** The files and links that the node lacks. */
  needed: Entry[];
  counts: Counts;
  /** Empty if there is nothing to do. `$b` is the layout's base, and `$t` the temporary folder. */
  script: string;
}

const { S_IFMT, S_IFREG, S_IFLNK } = constants;

/** Where entries wait in the temporary folder: under their own names, in one folder for each that they go to. */
export class Staging {
  readonly #folders = new Map<string, number>();
  readonly #aliases = new Map<string, string>();

  constructor(entries: readonly Entry[]) {
    for (const [index, { path }] of entries.entries()) {
      const folder = posix.dirname(path);
      if (!this.#folders.has(folder)) this.#folders.set(folder, index);
      if (!isUtf8(bytesOf(posix.basename(path)))) this.#aliases.set(path, `x${index}`);
    }
  }

  folderOf({ path }: Entry): string {
    return String(this.#folders.get(posix.dirname(path)));
  }

  pathOf(entry: Entry): string {
    return `${this.folderOf(entry)}/${posix.basename(entry.path)}`;
  }

  /** The archive's names must be UTF-8. */
  memberOf(entry: Entry): string {
    return this.#aliases.get(entry.path) ?? this.pathOf(entry);
  }
}

const inBase = ({ path }: Entry): string => `"$b"/${quote(path)}`;
const octal = (mode: number): string => (mode & 0o7777).toString(8);

/** One command for many entries. Those with no command are left out. */
function batched(entries: Entry[], commandOf: (entry: Entry) => string | false, wordOf = inBase): string[] {
  return [...groupBy(entries, commandOf)].flatMap(([command, group]) =>
    command ? batches(group).map((batch) => `${command} ${batch.map(wordOf).join(" ")}`) : [],
  );
}

function isPreserved(entry: Entry, old: Existing | undefined): boolean {
  return old !== undefined && octal(old.mode) === octal(entry.stats.mode) && old.seconds === secondsOf(entry);
}

function installFiles(needed: Entry[], { existing, umask }: Survey, staging: Staging, preserve: boolean): string[] {
  const staged = (entry: Entry): string => `"$t"/${quote(staging.pathOf(entry))}`;
  const replaced = ({ path }: Entry): Existing | undefined => {
    const old = existing.get(path);
    return old && (old.mode & S_IFMT) === S_IFREG ? old : undefined;
  };
  const modeOf = (entry: Entry): number =>
    preserve ? entry.stats.mode : (replaced(entry)?.mode ?? entry.stats.mode & 0o777 & ~umask);
  const files = needed.filter(({ kind }) => kind === "file");
  const links = needed.filter(({ kind }) => kind === "link");
  const aliased = files.filter((file) => staging.memberOf(file) !== staging.pathOf(file));
  return [
    ...batched(
      [...links, ...aliased],
      () => "mkdir -p",
      (entry) => `"$t"/${staging.folderOf(entry)}`,
    ),
    ...aliased.map((file) => `mv "$t"/${staging.memberOf(file)} ${staged(file)}`),
    ...links.map((link) => `ln -s -- ${quote(link.target)} ${staged(link)}`),
    ...batched(links, (link) => preserve && `touch -h -d @${secondsOf(link)}`, staged),
    ...batched(files, (file) => replaced(file) !== undefined && `own ${replaced(file)?.owner}`, staged),
    ...batched(files, (file) => `chmod ${octal(modeOf(file))}`, staged),
  ];
}

function moves(needed: Entry[], { existing }: Survey, staging: Staging): string[] {
  return [...groupBy(needed, ({ path }) => posix.dirname(path))].flatMap(([folder, group]) => {
    // A folder made just now is on its parent's file system, which is the base's unless an older folder lies between.
    const top = folder.split("/", 2).join("/");
    const move = folder !== "." && existing.has(`${top}/.`) ? "carry" : "put";
    return batches(group).map((batch) => {
      const names = batch.map(({ path }) => quote(`./${posix.basename(path)}`)).join(" ");
      return `${move} ${batch[0] && staging.folderOf(batch[0])} "$b"/${quote(folder)} ${names}`;
    });
  });
}

function scriptOf(needed: Entry[], survey: Survey, staging: Staging, preserve: boolean): string {
  const { layout, existing, umask } = survey;
  const folders = layout.entries.filter(({ kind }) => kind === "folder");
  const fresh = folders.filter((folder) => !existing.has(keyOf(folder)));
  const modeOf = ({ stats }: Entry): number => (preserve ? stats.mode : stats.mode & 0o777 & ~umask);
  const kept = !preserve || folders.every((folder) => isPreserved(folder, existing.get(keyOf(folder))));
  if (needed.length === 0 && fresh.length === 0 && kept) return "";
  const closed = preserve ? folders : fresh.filter((folder) => (modeOf(folder) & 0o700) !== 0o700);
  return [
    ...installFiles(needed, survey, staging, preserve),
    'mkdir -p "$b"',
    ...batched(fresh, () => "mkdir -p"),
    ...batched(fresh, (folder) => `chmod ${octal(modeOf(folder) | 0o700)}`),
    ...moves(needed, survey, staging),
    // Removing the temporary folder would change the time of the folder that holds it.
    "tidy",
    ...batched(folders, (folder) => preserve && `touch -c -d @${secondsOf(folder)}`),
    ...batched(closed.toReversed(), (folder) => `chmod ${octal(modeOf(folder))}`),
  ].join("\n");
}

export async function planFor(
  survey: Survey,
  staging: Staging,
  preserve: boolean,
  sumOf: (entry: Entry) => Promise<string>,
): Promise<Plan> {
  const needed: Entry[] = [];
  const counts = { files: 0, bytes: 0, unchanged: 0 };
  for (const entry of survey.layout.entries) {
    if (entry.kind === "folder") continue;
    const old = survey.existing.get(entry.path);
    const type = old && old.mode & S_IFMT;
    if (old && type !== S_IFREG && type !== S_IFLNK) {
      const path = textOf(posix.join(survey.layout.base, entry.path));
      throw new CtlError(`${path} is a folder or a special file, which a ${entry.kind} cannot replace`);
    }
    const sum = survey.sums.get(entry.path);
    const comparable =
      sum && type === S_IFREG && old?.size === entry.stats.size && (!preserve || isPreserved(entry, old));
    if (entry.kind === "link" ? sum === "same" : comparable && sum === (await sumOf(entry))) counts.unchanged++;
    else {
      needed.push(entry);
      counts.files++;
      if (entry.kind === "file") counts.bytes += entry.stats.size;
    }
  }
  return { survey, needed, counts, script: scriptOf(needed, survey, staging, preserve) };
}
