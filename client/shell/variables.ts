// Variables whose names no shell can export, such as `a.b` or a function of bash. Each gets past the shells as the
// value of a plain one, and `env -S` unpacks it last, so no value shows in an argument list.
import { UsageError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";

type Variables = Readonly<Record<string, string>>;

const CARRIER = "CTL_PACKED_";

export const isPlainName = (name: string): boolean => /^[A-Za-z_]\w*$/.test(name);

const oddNames = (env: Variables): string[] => Object.keys(env).filter((name) => !isPlainName(name));

/** The variables for a shell to export. */
export function packVariables(env: Variables = {}): Variables {
  const plain = Object.entries(env).filter(([name]) => isPlainName(name));
  const packed = oddNames(env).map((name, index) => [CARRIER + index, `${name}=${env[name]}`]);
  return Object.fromEntries([...plain, ...packed]);
}

/** Shell text that adds to `ctl_before`, and so must run while PATH is still the account's. */
export function unpackVariables(env: Variables = {}): string {
  const names = oddNames(env);
  if (names.length === 0) return ":";
  const carriers = names.map((_, index) => CARRIER + index);
  // To env, `\_` separates words. nice keeps it from taking a command with `=` in its name for one more variable.
  const words = [...carriers.map((name) => `-u${name}`), "--", ...carriers.map((name) => `\${${name}}`)].join("\\_");
  const notice = `ctl: left out, because this node's env has no -S: ${names.join(", ")}`;
  const unpack = `ctl_before="$ctl_before $(command -v env) "${quote(`-S${words}`)}" $(command -v nice) -n 0 --"`;
  return `if env -S 'nice true' 2>/dev/null; then ${unpack}; else echo ${quote(notice)} >&2; fi`;
}

/** For a command that has another shell before it, which would drop such variables. */
export function requirePlainNames(env: Variables | undefined, what: string): void {
  const [odd] = oddNames(env ?? {});
  if (odd) throw new UsageError(`${what} cannot get the variable ${odd}: use only letters, digits and _ in its name`);
}
