import { decodeText } from "../decode.ts";
import { parseHostFile } from "../host-file.ts";
import { NodeSet } from "../nodeset.ts";
import { type Inventory, Place } from "./source.ts";

interface Token {
  text: string;
  place: Place;
}

/** Host names, and `@name` for the lists that it refers to. */
type List = Token[];

const TOKEN =
  /\s+|#.*|^=[a-z][\s\S]*?^=cut.*|qw\s*(?:\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|\/[^/]*\/)|"[^"\n]*"|'[^'\n]*'|=>|[@%$]?[\w.:]+|./gm;

class Tokens {
  readonly #tokens: Token[] = [];
  readonly #end: Token;
  #at = 0;

  constructor(source: string, path: string) {
    let line = 1;
    for (const [text] of source.replace(/^__END__[\s\S]*/m, "").matchAll(TOKEN)) {
      if (!/^(\s|#|=[a-z])/.test(text)) this.#tokens.push({ text, place: new Place(path, line) });
      line += text.split("\n").length - 1;
    }
    this.#end = { text: "", place: this.#tokens.at(-1)?.place ?? new Place(path, 1) };
  }

  next(): Token {
    return this.#tokens[this.#at++] ?? this.#end;
  }

  /** Takes the next token if it is one of these. */
  take(...texts: string[]): boolean {
    const found = texts.includes((this.#tokens[this.#at] ?? this.#end).text);
    if (found) this.#at++;
    return found;
  }

  expect(...texts: string[]): void {
    if (!this.take(...texts)) throw unexpected(this.next(), `"${texts[0]}"`);
  }
}

function unexpected({ text, place }: Token, wanted: string): Error {
  const found = text === "" ? "the end of the file" : text;
  return place.fault(`expected ${wanted}, and found ${found}; only plain lists are read, and Perl is never run`);
}

const unquoted = (text: string): string => text.replace(/^(["'])(.*)\1$/, "$2").trim();

function hostOf(token: Token): Token {
  if (!/^[\w.:-]+$/.test(token.text)) throw unexpected(token, "a host name");
  return token;
}

function itemOf(tokens: Tokens): List {
  tokens.take("\\");
  const token = tokens.next();
  const { text, place } = token;
  if (text.startsWith("@")) return [token];
  if (/^["']./.test(text)) return [hostOf({ text: unquoted(text), place })];
  if (!/^qw\W/.test(text)) throw unexpected(token, "a quoted host name, qw(...) or a @list");
  const words = text.slice(2).trim().slice(1, -1).match(/\S+/g) ?? [];
  return words.map((word) => hostOf({ text: word, place }));
}

function listOf(tokens: Tokens): List {
  const close = tokens.take("(") ? ")" : tokens.take("[") ? "]" : undefined;
  if (!close) return itemOf(tokens);
  const items: List[] = [];
  while (!tokens.take(close)) if (!tokens.take(",")) items.push(itemOf(tokens));
  return items.flat();
}

function* entriesOf(tokens: Tokens): Generator<[string, List]> {
  tokens.expect("(");
  while (!tokens.take(")")) {
    if (tokens.take(",")) continue;
    const key = tokens.next();
    if (!/^(["'][^$]+|[\w.]+)$/.test(key.text)) throw unexpected(key, "the name of an architecture");
    tokens.expect("=>", ",");
    tokens.take("=>");
    yield [key.place.groupName(unquoted(key.text)), listOf(tokens)];
  }
}

/** cook-rsh's Perl host lists: each key of `%ArchNames` is a group, less the hosts of the exclude file. */
export function parseCookHosts(
  bytes: Uint8Array,
  path: string,
  exclude?: { bytes: Uint8Array; path: string },
): Inventory & { excluded: NodeSet } {
  const tokens = new Tokens(decodeText(bytes), path);
  const lists = new Map<string, NodeSet>();
  const architectures = new Map<string, List>();
  const hostsOf = (list: List): NodeSet => {
    const named = list.filter(({ text }) => text.startsWith("@"));
    const sets = named.map(({ text, place }) => {
      const hosts = lists.get(text);
      if (!hosts) throw place.fault(`the list ${text} is not defined`);
      return hosts;
    });
    const own = list.map(({ text }) => text).filter((text) => !text.startsWith("@"));
    return NodeSet.unionOf([NodeSet.of(own), ...sets], { ignoreCase: true });
  };
  while (!tokens.take("")) {
    if (tokens.take(";", "1", "my", "our")) continue;
    const token = tokens.next();
    if (token.text === "use") tokens.expect("strict", "warnings");
    else if (token.text.startsWith("@") || token.text === "%ArchNames") {
      tokens.expect("=");
      if (token.text.startsWith("@")) lists.set(token.text, hostsOf(listOf(tokens)));
      else for (const [name, list] of entriesOf(tokens)) architectures.set(name, list);
    } else throw unexpected(token, "@list = (...) or %ArchNames = (...)");
    tokens.expect(";", "");
  }
  if (architectures.size === 0) throw tokens.next().place.fault("%ArchNames is missing or empty");
  const excluded = exclude ? parseHostFile(exclude.bytes, exclude.path, { ignoreCase: true }) : NodeSet.of([]);
  const groups = new Map([...architectures].map(([name, list]) => [name, String(hostsOf(list).difference(excluded))]));
  return { groups, excluded };
}
