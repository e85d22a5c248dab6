// The patterns of `--skip`, which are those of rsync's `--exclude`. Like all paths here, they are bytes in Latin-1.
import { UsageError } from "../../proto/errors.ts";
import { pathOf } from "./path.ts";

const CLASSES: Record<string, string> = {
  alnum: "a-zA-Z0-9",
  alpha: "a-zA-Z",
  blank: " \\t",
  cntrl: "\\x00-\\x1f\\x7f",
  digit: "0-9",
  graph: "!-~",
  lower: "a-z",
  print: " -~",
  punct: "!-/:-@\\[-`{-~",
  space: " \\t-\\r",
  upper: "A-Z",
  xdigit: "0-9a-fA-F",
};
const TOKEN = /\*+|\\.|\[([!^]?)(\]?(?:\[:\w+:\]|\\.|[^\]\\])*)\]|./gs;
const MEMBER = /\[:(\w+):\]|\\?(.)(?:-\\?(.))?/gs;

const literal = (text: string): string =>
  text.replace(/\W/g, (byte) => `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`);

function wildcardSource(mask: string, refuse: (why: string) => never): string {
  return mask.replace(TOKEN, (token, negation?: string, members?: string) => {
    if (token === "[" || members === "") refuse('a "[" has no closing "]"; write \\[ for the character');
    if (token.startsWith("*")) return token === "*" ? "[^/]*" : ".*";
    if (members === undefined) return token === "?" ? "[^/]" : literal(token.slice(-1));
    const set = members.replace(MEMBER, (_, name: string | undefined, low: string, high?: string) => {
      if (name) return Object.hasOwn(CLASSES, name) ? `${CLASSES[name]}` : refuse(`there is no class [:${name}:]`);
      return high && high > low ? `${literal(low)}-${literal(high)}` : literal(low);
    });
    return `(?!/)[${negation ? "^" : ""}${set}]`;
  });
}

interface Rule {
  text: string;
  keeps: boolean;
  foldersOnly: boolean;
  /** Of a path that starts with a slash, and for `***` ends with one if it is a folder's. */
  expression: RegExp;
  withContents: boolean;
  used: boolean;
}

function ruleOf(text: string): Rule {
  const refuse = (why: string): never => {
    throw new UsageError(`cannot skip ${JSON.stringify(text)}: ${why}`);
  };
  const whole = pathOf(text.replace(/^[+-] /, ""));
  const mask = whole.replace(/(?<=.)\/$/s, "");
  if (mask === "") refuse("the pattern is empty");
  const body = /[*?[]/.test(mask) ? wildcardSource(mask, refuse) : literal(mask);
  const start = mask.startsWith("/") || mask.startsWith("**") ? "^" : "/";
  const expression = new RegExp(`${start}${body}$`, "s");
  const withContents = mask.endsWith("***");
  return { text, keeps: text.startsWith("+ "), foldersOnly: mask !== whole, expression, withContents, used: false };
}

export class Skips {
  readonly #rules: Rule[];

  constructor(patterns: readonly string[] = []) {
    // A lone "!" clears the list.
    this.#rules = patterns.slice(patterns.lastIndexOf("!") + 1).map(ruleOf);
  }

  /** `path` starts with a slash and the source's name. The first pattern that matches decides. */
  has(path: string, isFolder: boolean): boolean {
    const matching = this.#rules.filter(
      ({ foldersOnly, expression, withContents }) =>
        (isFolder || !foldersOnly) && expression.test(isFolder && withContents ? `${path}/` : path),
    );
    for (const rule of matching) rule.used = true;
    return matching[0]?.keeps === false;
  }

  /** About the patterns that have matched nothing. */
  get notices(): string[] {
    return this.#rules
      .filter(({ used }) => !used)
      .map(({ text }) => {
        const hint = text.startsWith("/")
          ? ": after the first / comes the source's own name, unless it ends in /."
          : "";
        return `--skip ${text} matches nothing${hint}`;
      });
  }
}
