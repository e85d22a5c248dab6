/** A node set, group or host file that cannot be read. The message is written for the user. */
export class NodeSetError extends Error {
  override readonly name = "NodeSetError";
}

/** A group source that has no way to list its groups. */
export class NoListError extends NodeSetError {}

/** Characters shown on each side of a fault, so that a long expression does not fill the screen. */
const CONTEXT = 36;

/** An error that shows `text` with a caret under the character at `offset`. */
export function faultAt(text: string, offset: number, problem: string): NodeSetError {
  const from = Math.max(0, offset - CONTEXT);
  const to = offset + CONTEXT;
  const before = (from > 0 ? "..." : "") + text.slice(from, offset);
  const after = text.slice(offset, to) + (to < text.length ? "..." : "");
  const shown = printable(before + after);
  return new NodeSetError(`bad node set: ${printable(problem)}\n  ${shown}\n  ${" ".repeat(before.length)}^`);
}

/** Keeps the length, for the caret's sake, and keeps escape sequences off the user's terminal. */
export function printable(text: string): string {
  return text.replace(/\s/g, " ").replace(/[\p{Cc}\p{Cf}]/gu, "\ufffd");
}
