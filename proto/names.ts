// Names become tokens of subjects and of the broker's permissions, so each is checked before it gets there.
import { randomBytes } from "node:crypto";
import { UsageError } from "./errors.ts";

const RULES = {
  node: { pattern: /^[\w:][\w.:-]{0,252}$/, allowed: "up to 253 letters, digits and _ . : -" },
  user: { pattern: /^\w[\w.@-]{0,63}$/, allowed: "up to 64 letters, digits and _ . @ -" },
  group: { pattern: /^\w[\w.-]{0,127}$/, allowed: "up to 128 letters, digits and _ . -" },
  session: { pattern: /^\w[\w.-]{0,63}$/, allowed: "up to 64 letters, digits and _ . -" },
  gateway: { pattern: /^\w[\w.-]{0,63}$/, allowed: "up to 64 letters, digits and _ . -" },
  // Directories have such names as `CORP\ann` and `Ann Lee`. ssh puts the name into a ProxyCommand unquoted, so it
  // holds nothing that a shell expands or ends a command at, and none of its words can be an option.
  account: {
    pattern: /^(?![-+.@\\ ])(?!.* -)[\p{L}\p{M}\p{N}_.@+\\ -]{1,255}(?<![\\ ])\$?$/u,
    allowed: "up to 255 letters, digits, inner spaces and _ . @ + \\ -",
  },
};

export type NameKind = keyof typeof RULES;

export function isName(kind: NameKind, name: string): boolean {
  return RULES[kind].pattern.test(name);
}

export function checkName(kind: NameKind, name: string): string {
  if (isName(kind, name)) return name;
  const shown = JSON.stringify(name.slice(0, 300));
  throw new UsageError(
    `${shown} is not a valid ${kind} name: use ${RULES[kind].allowed}, starting with a letter or digit`,
  );
}

/** The one spelling of a node's or user's name that subjects and maps use: lower case, and `~` for each dot. */
export function tokenOf(name: string): string {
  return name.toLowerCase().replaceAll(".", "~");
}

export function nameOf(token: string): string {
  return token.replaceAll("~", ".");
}

/** An id for a run, or an instance of a daemon or client. */
export function newId(): string {
  return randomBytes(12).toString("hex");
}

export function isId(text: string): boolean {
  return /^[0-9a-f]{24}$/.test(text);
}
