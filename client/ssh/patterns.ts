// OpenSSH's patterns: `*`, `?`, and in a list `!` to exclude.

export function isLiteral(pattern: string): boolean {
  return !/[*?!]/.test(pattern);
}

function anyOf(patterns: string[]): RegExp {
  const sources = patterns.map((pattern) =>
    pattern
      .replace(/[.+^${}()|[\]\\]/g, "\\$&")
      .replace(/\*+/g, ".*")
      .replaceAll("?", "."),
  );
  return sources.length === 0 ? /$^./ : new RegExp(`^(?:${sources.join("|")})$`);
}

export type Matcher = (name: string) => boolean;

export function matcherOf(patterns: string[]): Matcher {
  if (patterns.every(isLiteral)) {
    const names = new Set(patterns);
    return (name) => names.has(name);
  }
  const wanted = anyOf(patterns.filter((pattern) => !pattern.startsWith("!")));
  const excluded = anyOf(patterns.filter((pattern) => pattern.startsWith("!")).map((pattern) => pattern.slice(1)));
  return (name) => wanted.test(name) && !excluded.test(name);
}
