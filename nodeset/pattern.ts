import { NodeSetError, printable } from "./error.ts";
import { MAX_NAME_LENGTH, overLimit } from "./limits.ts";

/*
 * A pattern is a name with "%s" for each run of digits and "%%" for a percent sign. Node-set order sorts patterns as
 * text, and this spelling of them gives ClusterShell's order.
 */

export const SLOT = "%s";

export function escapeLiteral(text: string): string {
  return text.includes("%") ? text.replaceAll("%", "%%") : text;
}

export function isDigit(code: number): boolean {
  return code >= 48 && code <= 57;
}

/** Splits a name into its pattern and its runs of digits. */
export function splitName(name: string): { pattern: string; numbers: string[] } {
  const text = escapeLiteral(name);
  const numbers: string[] = [];
  let pattern = "";
  let literalStart = 0;
  for (let at = 0; at < text.length; at++) {
    if (!isDigit(text.charCodeAt(at))) continue;
    const start = at;
    while (at < text.length && isDigit(text.charCodeAt(at))) at++;
    pattern += text.slice(literalStart, start) + SLOT;
    numbers.push(text.slice(start, at));
    literalStart = at;
  }
  return { pattern: pattern + text.slice(literalStart), numbers };
}

export function checkName(name: string): void {
  if (name === "") throw new NodeSetError("a node name is empty");
  if (name.length > MAX_NAME_LENGTH) {
    const problem = overLimit(name.length, "characters", MAX_NAME_LENGTH);
    throw new NodeSetError(`node name ${printable(name.slice(0, 30))}... is too long: ${problem}`);
  }
}

/** The text before, between and after a pattern's runs of digits. */
export function literalsOf(pattern: string): string[] {
  // No literal holds a digit, so a digit is a safe mark to split on.
  return pattern.replace(/%[%s]/g, (code) => (code === SLOT ? "0" : "%")).split("0");
}
