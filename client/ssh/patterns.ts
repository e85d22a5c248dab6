// OpenSSH's patterns: `*`, `?`, and in a list `!` to exclude.
import { matchesMask } from "../../nodeset/index.ts";

export function isLiteral(pattern: string): boolean {
  return !/[*?!]/.test(pattern);
}

export type Matcher = (name: string) => boolean;

export function matcherOf(patterns: string[]): Matcher {
  if (patterns.every(isLiteral)) {
    const names = new Set(patterns);
    return (name) => names.has(name);
  }
  const wanted = patterns.filter((pattern) => !pattern.startsWith("!"));
  const excluded = patterns.filter((pattern) => pattern.startsWith("!")).map((pattern) => pattern.slice(1));
  return (name) => wanted.some((mask) => matchesMask(mask, name)) && !excluded.some((mask) => matchesMask(mask, name));
}
