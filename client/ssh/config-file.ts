// Reads ssh_config files into blocks, with every Include in place.
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { decodeText } from "../../nodeset/index.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { isLiteral, type Matcher, matcherOf } from "./patterns.ts";

// OpenSSH's limit.
const MAX_INCLUDE_DEPTH = 16;

const OLDER_NAMES = new Map([
  ["challengeresponseauthentication", "kbdinteractiveauthentication"],
  ["pubkeyacceptedkeytypes", "pubkeyacceptedalgorithms"],
]);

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
  /** Where a Match line stands that we cannot judge. */
  match?: string;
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
    return readdirSync(folder).sort();
  } catch {
    // As with glob(3), what cannot be listed matches nothing.
    return [];
  }
}

function glob(pattern: string): string[] {
  let paths = ["/"];
  for (const part of pattern.split("/")) {
    if (!/[*?]|\[.+\]/.test(part)) {
      paths = paths.map((path) => join(path, part));
      continue;
    }
    const source = part.replace(/\[!?[\w.-]+\]|\W/g, (piece) => {
      // As with glob(3), a range that runs backwards holds nothing.
      const range = (text: string, from: string, to: string): string => (from > to ? "" : text);
      if (piece.length > 1) return piece.replace("[!", "[^").replace(/([\w.-])-([\w.-])/g, range);
      return piece === "*" ? ".*" : piece === "?" ? "." : `\\${piece}`;
    });
    const shape = new RegExp(`^${part.startsWith(".") ? "" : "(?!\\.)"}${source}$`);
    paths = paths.flatMap((path) => entriesOf(path).flatMap((name) => (shape.test(name) ? join(path, name) : [])));
  }
  return paths.filter((path) => existsSync(path) && !statSync(path).isDirectory());
}

function scopeOf({ key, values, place }: Setting, outer: Scope): Scope {
  if (key === "host") {
    const names = values.every(isLiteral) ? values : outer.names;
    return { ...outer, hosts: [...outer.hosts, matcherOf(values)], names };
  }
  const criteria = values.join(" ").toLowerCase();
  if (criteria === "all") return outer;
  return criteria === "final all" ? { ...outer, final: true } : { ...outer, match: place };
}

function readText(file: string): string {
  try {
    return decodeText(readFileSync(file));
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "no such file" : messageOf(error);
    throw new UsageError(`cannot read the ssh configuration ${file}: ${cause}`);
  }
}

function parseLine(line: string, place: string, own: boolean): Setting | undefined {
  const [, keyword = "", rest = ""] = /^([^\s=]*)\s*=?\s*(.*)$/.exec(line.trim()) ?? [];
  if (keyword === "" || keyword.startsWith("#")) return undefined;
  const key = OLDER_NAMES.get(keyword.toLowerCase()) ?? keyword.toLowerCase();
  const values = key.endsWith("command") && rest ? [rest] : splitWords(rest, place);
  if (values.length === 0) throw new UsageError(`${place}: ${keyword} needs a value`);
  return { key, keyword, values, place, own };
}

export function readBlocks(file: string, own: boolean, outer: Scope = { hosts: [] }, depth = 0): Block[] {
  let block: Block = { ...outer, settings: [] };
  const blocks = [block];
  for (const [index, line] of readText(file).split("\n").entries()) {
    const setting = parseLine(line, `${file}:${index + 1}`, own);
    if (!setting) continue;
    if (setting.key === "host" || setting.key === "match") {
      block = { ...scopeOf(setting, outer), settings: [] };
      blocks.push(block);
    } else if (setting.key === "include") {
      if (depth >= MAX_INCLUDE_DEPTH) throw new UsageError(`${setting.place}: Include nests too deeply; is it a loop?`);
      const base = own ? join(homedir(), ".ssh") : "/etc/ssh";
      const files = setting.values.flatMap((value) => glob(resolve(base, value.replace(/^~(?=\/)/, homedir()))));
      for (const included of files) for (const inner of readBlocks(included, own, block, depth + 1)) blocks.push(inner);
      block = { ...block, settings: [] };
      blocks.push(block);
    } else block.settings.push(setting);
  }
  return blocks;
}
