// Beyond what JSON must escape: DEL, the C1 controls, line separators, and the marks that reorder text on a screen.
const UNSAFE_IN_JSON = /[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters to find
const C0_CONTROLS = /[\x00-\x1f]/g;

function escapeOf(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}

/** Text from a user or a node, on one line and with nothing in it that a terminal would obey. */
export function printable(text: string): string {
  return text.replace(C0_CONTROLS, (control) => JSON.stringify(control).slice(1, -1)).replace(UNSAFE_IN_JSON, escapeOf);
}

/** JSON that is as safe to show. */
export function toJson(value: object | string): string {
  return JSON.stringify(value).replace(UNSAFE_IN_JSON, escapeOf);
}
