import { NodeSetError } from "../../nodeset/index.ts";

const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };

/** Reads the backslash escapes of a Python string. */
export function unescaped(text: string): string {
  return text.replace(/\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|[0-7]{1,3}|[abfnrtv\\'"])/g, (_, code: string) => {
    if (/^[xu]/.test(code)) return String.fromCharCode(Number.parseInt(code.slice(1), 16));
    return /^\d/.test(code) ? String.fromCharCode(Number.parseInt(code, 8)) : (ESCAPES[code] ?? code);
  });
}

/** A printf format with one conversion: `%s`, or for a number `%d`, `%x` or `%o`. */
export function formatterOf(format: string): (value: string | number) => string {
  if (format === "%s") return String;
  const [, before, flags = "", width = "", precision, kind = "", after = ""] =
    /^((?:[^%]|%%)*)%([-0]*)([1-9]\d{0,3})?(?:\.(\d{1,4}))?([sdixo])((?:[^%]|%%)*)$/.exec(format) ?? [];
  if (before === undefined) throw new NodeSetError(`the output format needs exactly one %s, and is "${format}"`);
  const convert = (value: string | number): string => {
    if (kind === "s") return String(value).slice(0, precision === undefined ? undefined : Number(precision));
    if (!/^\d+$/.test(String(value))) throw new NodeSetError(`%${kind} formats a number, and ${value} is not one`);
    const digits = BigInt(value).toString(kind === "x" ? 16 : kind === "o" ? 8 : 10);
    return digits.padStart(Number(precision ?? (flags === "0" ? width : 0)), "0");
  };
  return (value) => {
    const text = convert(value)[flags.includes("-") ? "padEnd" : "padStart"](Number(width));
    return before.replaceAll("%%", "%") + text + after.replaceAll("%%", "%");
  };
}
