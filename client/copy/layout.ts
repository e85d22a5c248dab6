// Where the sources of a push go.

import { posix, resolve } from "node:path";
import { UsageError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import { groupBy, onNode, pathOf, textOf } from "./path.ts";
import { Skips } from "./skip.ts";
import { type Entry, scan } from "./source.ts";

export interface Layout {
  /** The folder on the node that the entries' paths start from. */
  base: string;
  entries: Entry[];
  /** What may be made if it is missing. */
  create: "nothing" | "base" | "parents";
}

/** Sources that travel together. */
export interface Parcel {
  /** For the audit log. */
  words: string[];
  layout: Layout;
  /** Holds in its place on the nodes where the shell condition is true. */
  alternative?: { condition: string; layout: Layout };
}

interface Source {
  text: string;
  absolute: string;
  /** `.` for `tree/.`, which stands for the contents. */
  name: string;
  entries: Entry[];
  /** The paths that were left out. An earlier copy may have them. */
  skipped: string[];
}

// A command's words are limited, and the first few sources tell the reader enough.
const AUDITED_SOURCES = 32;

const isTree = ({ entries }: Source): boolean => entries[0]?.kind === "folder";

function named({ entries }: Source, name: string): Entry[] {
  return name === "." ? entries : entries.map((entry) => ({ ...entry, path: `./${name}${entry.path.slice(1)}` }));
}

function at(source: Source, path: string, create: Layout["create"] = "nothing"): Layout {
  if (isTree(source)) return { base: path, entries: source.entries, create: create === "nothing" ? "base" : create };
  return { base: posix.dirname(path), entries: named(source, posix.basename(path)), create };
}

function inside(sources: Source[], base: string, create: Layout["create"]): Layout {
  const entries = sources.flatMap((source) => named(source, source.name).filter(({ path }) => path !== "."));
  for (const [first, second] of groupBy(entries, ({ path }) => path).values()) {
    if (first && second) {
      throw new UsageError(`${textOf(first.local)} and ${textOf(second.local)} would be copied to the same path`);
    }
  }
  return { base, entries, create };
}

/** True of an existing folder, unless it is an earlier copy of the tree: by its name, or by most of its contents. */
function takesInside(source: Source, dest: string): string {
  const isFolder = `[ -d ${quote(dest)} ]`;
  if (!isTree(source)) return isFolder;
  const paths = [...source.entries.map(({ path }) => path), ...source.skipped];
  const top = paths.map((path) => path.slice(2)).filter((name) => name && !name.includes("/"));
  const holdsIt = top.includes(source.name) ? "false" : `[ -d ${quote(source.name)} ]`;
  const sameName = posix.basename(dest) === source.name;
  return `${isFolder} && ( cd ${quote(dest)} || exit 0; ${holdsIt} && exit 0; ${sameName} && exit 1; ours=0 all=0
for f in ${top.map(quote).join(" ")}; do if [ -e "./$f" ] || [ -L "./$f" ]; then ours=$((ours + 1)); fi; done
for f in ./* ./.[!.]* ./..?*; do case $f in ./.ctl-*) continue; esac
if [ -e "$f" ] || [ -L "$f" ]; then all=$((all + 1)); fi; done; [ $((2 * ours)) -le $all ] )`;
}

function wordsOf(sources: Source[], dest: string): string[] {
  const more = sources.length > AUDITED_SOURCES ? [`(${sources.length - AUDITED_SOURCES} more)`] : [];
  return [...sources.slice(0, AUDITED_SOURCES).map(({ text }) => text), ...more, textOf(dest)];
}

function inOwnPlaces(sources: Source[]): Parcel[] {
  const groups = groupBy(sources, (source) => (isTree(source) ? source : posix.dirname(source.absolute)));
  return [...groups].map(([key, group]) => {
    const layout = typeof key === "string" ? inside(group, key, "parents") : at(key, key.absolute, "parents");
    return { words: wordsOf(group, layout.base), layout };
  });
}

export function parcelsOf(
  texts: readonly string[],
  destText: string | undefined,
  skips: Skips = new Skips(),
): Parcel[] {
  if (texts.length === 0) throw new UsageError("name a file or folder to push");
  if (texts.includes("") || destText === "") throw new UsageError("a path cannot be empty");
  const sources = [...new Set(texts)].map((text) => {
    const absolute = pathOf(resolve(text));
    const name = /(^|\/)\.\.?\/*$/.test(text) || absolute === "/" ? "." : posix.basename(absolute);
    const skipped: string[] = [];
    const entries = scan(pathOf(text), (path, isFolder) => {
      const whole = `${name === "." ? "" : `/${name}`}${path.slice(1)}`;
      const isSkipped = whole !== "" && skips.has(whole, isFolder);
      if (isSkipped) skipped.push(path);
      return isSkipped;
    });
    return { text, absolute, name, entries, skipped };
  });
  const kept = sources.filter(({ entries }) => entries.length > 0);
  if (kept.length === 0) throw new UsageError("--skip leaves nothing to push");
  if (destText === undefined) return inOwnPlaces(kept);
  const dest = onNode(destText);
  const words = wordsOf(kept, dest);
  const [only, second] = sources;
  if (only?.name === "." && !second) return [{ words, layout: at(only, dest) }];
  if (dest.endsWith("/")) return [{ words, layout: inside(sources, dest, "base") }];
  if (!only || second) return [{ words, layout: inside(sources, dest, "nothing") }];
  const alternative = { condition: takesInside(only, dest), layout: at(only, `${dest}/${only.name}`) };
  return [{ words, layout: at(only, dest), alternative }];
}
