// Reads ssh_config files into blocks, with every Include in place.
import { existsSync, readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { decodeText, readBoundedFile } from "../../nodeset/index.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { isAbsence, type Watch } from "./memo.ts";
import { isLiteral, type Matcher, matcherOf } from "./patterns.ts";

// OpenSSH's limit.
const MAX_INCLUDE_DEPTH = 16;

const OLDER_NAMES = new Map([
  ["challengeresponseauthentication", "kbdinteractiveauthentication"],
  ["pubkeyacceptedkeytypes", "pubkeyacceptedalgorithms"],
]);

// Paths whose meaning is the same to every version of ssh: no token, variable, escape or other account's home.
const PLAIN_INCLUDE = /^(?:~\/|(?!~))(?:[^%$\\[\]{}]|\[!?[\w.-]+\])+$/;

/** The key of a line that we cannot read, which may therefore set anything. */
export const ANY_KEY = "*";

export interface Setting {
  /** In lower case. */
  key: string;
  /** As written. */
  keyword: string;
  values: string[];
  /** `file:line` */
  place: string;
  /** From the user's configuration, not the system's. */
  own: boolean;
}

interface Scope {
  /** Of this Host line, and those around the Include lines that led here. All must match. */
  hosts: Matcher[];
  /** The only names that can match, where that is known. */
  names?: string[];
  /** Under `Match final all`. */
  final?: boolean;
  /** The line that keeps us from knowing whether this applies, as `Match at file:line`. */
  doubt?: string;
  /** That line may make ssh read the files a second time, for the host's real name. */
  mayBeFinal?: boolean;
}

export interface Block extends Scope {
  settings: Setting[];
}

function splitWords(text: string, place: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  let quote = "";
  for (let at = 0; at < text.length; at++) {
    const char = text.charAt(at);
    const escapable = quote ? /["'\\]/ : /["'\\ ]/;
    if (char === "\\" && escapable.test(text.charAt(at + 1))) word = (word ?? "") + text.charAt(++at);
    else if (char === quote) quote = "";
    else if (quote) word += char;
    else if (char === "#" && word === undefined) break;
    else if (char === '"' || char === "'") [quote, word] = [char, word ?? ""];
    else if (char !== " " && char !== "\t") word = (word ?? "") + char;
    else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  if (quote) throw new UsageError(`${place}: a quote is not closed`);
  return word === undefined ? words : [...words, word];
}

function entriesOf(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch (error) {
    // As with glob(3), what cannot be listed matches nothing.
    if (isAbsence(error)) return [];
    throw new UsageError(`cannot read the ssh configuration in ${folder}: ${messageOf(error)}`);
  }
}

/** Paths are not normalised, because `..` after a link is the kernel's to resolve. */
function glob(pattern: string, watch: Watch): string[] {
  let paths = [""];
  for (const part of pattern.split("/").filter(Boolean)) {
    if (!/[*?]|\[.+\]/.test(part)) {
      paths = paths.map((path) => `${path}/${part}`);
      continue;
    }
    const source = part.replace(/\[!?[\w.-]+\]|\W/g, (piece) => {
      // As with glob(3), a range that runs backwards holds nothing.
      const range = (text: string, from: string, to: string): string => (from > to ? "" : text);
      if (piece.length > 1) return piece.replace("[!", "[^").replace(/([\w.-])-([\w.-])/g, range);
      return piece === "*" ? ".*" : piece === "?" ? "." : `\\${piece}`;
    });
    const shape = new RegExp(`^${part.startsWith(".") ? "" : "(?!\\.)"}${source}$`);
    for (const path of paths) watch(`${path}/`);
    paths = paths.flatMap((path) =>
      entriesOf(`${path}/`).flatMap((name) => (shape.test(name) ? `${path}/${name}` : [])),
    );
  }
  for (const path of paths) watch(path);
  return paths.filter((path) => existsSync(path) && !statSync(path).isDirectory()).sort();
}

function scopeOf({ key, values, place }: Setting, outer: Scope): Scope {
  if (key === "host") {
    const names = values.every(isLiteral) ? values : outer.names;
    return { ...outer, hosts: [...outer.hosts, matcherOf(values)], names };
  }
  const criteria = values.join(" ").toLowerCase();
  if (criteria === "all") return outer;
  if (criteria === "final all") return { ...outer, final: true };
  return { ...outer, doubt: `Match at ${place}`, mayBeFinal: criteria.includes("final") };
}

function readText(file: string): string {
  try {
    return decodeText(readBoundedFile(file));
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "no such file" : messageOf(error);
    throw new UsageError(`cannot read the ssh configuration ${file}: ${cause}`);
  }
}

function parseLine(line: string, place: string, own: boolean): Setting | undefined {
  const text = line.trim();
  if (text === "" || text.startsWith("#")) return undefined;
  const [, keyword, rest = ""] = /^([a-z\d]+)(?:[ \t]*=[ \t]*|[ \t]+|$)([^\0\r]*)$/i.exec(text) ?? [];
  if (!keyword) return { key: ANY_KEY, keyword: "the line", values: [], place, own };
  if (!rest) throw new UsageError(`${place}: ${keyword} needs a value`);
  const key = OLDER_NAMES.get(keyword.toLowerCase()) ?? keyword.toLowerCase();
  // ssh takes the quotes in these as they are, or does so in some versions.
  const verbatim = key.endsWith("command") || (key === "proxyjump" && /["'\\]/.test(rest));
  return { key, keyword, values: verbatim ? [rest] : splitWords(rest, place), place, own };
}

function unreadable(line: Setting, scope: Scope): Block {
  return {
    ...scope,
    doubt: `${line.keyword} at ${line.place}`,
    mayBeFinal: true,
    settings: [{ ...line, key: ANY_KEY }],
  };
}

export function readBlocks(
  file: string,
  own: boolean,
  watch: Watch = () => {},
  outer: Scope = { hosts: [] },
  depth = 0,
): Block[] {
  let block: Block = { ...outer, settings: [] };
  const blocks = [block];
  const insert = (inner: Block[]): void => {
    block = { ...block, settings: [] };
    for (const each of [...inner, block]) blocks.push(each);
  };
  watch(file);
  for (const [index, line] of readText(file).split("\n").entries()) {
    const setting = parseLine(line, `${file}:${index + 1}`, own);
    if (!setting) continue;
    const { key, values, place } = setting;
    // It may be a Host line, so it concerns more hosts than those of its block.
    if (key === ANY_KEY) insert([unreadable(setting, outer)]);
    else if (key === "host" || key === "match") {
      // A Match line is a setting too if it runs a command, which may be there to fetch a key.
      const runs = key === "match" && values.some((word) => /^!?exec(=|$)/i.test(word));
      block = { ...scopeOf(setting, outer), settings: runs ? [setting] : [] };
      blocks.push(block);
    } else if (key !== "include") block.settings.push(setting);
    else if (!values.every((value) => PLAIN_INCLUDE.test(value))) insert([unreadable(setting, block)]);
    else {
      if (depth >= MAX_INCLUDE_DEPTH) throw new UsageError(`${place}: Include nests too deeply; is it a loop?`);
      const base = own ? `${homedir()}/.ssh/` : "/etc/ssh/";
      const absolute = (value: string): string => (/^[~/]/.test(value) ? value.replace(/^~/, homedir) : base + value);
      const files = values.flatMap((value) => glob(absolute(value), watch));
      insert(files.flatMap((included) => readBlocks(included, own, watch, block, depth + 1)));
    }
  }
  return blocks;
}
