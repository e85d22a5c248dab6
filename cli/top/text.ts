// Pieces of a line. Text and tone stay apart until `paint`, so that widths are known and nodes cannot send escapes.
import stringWidth from "string-width";
import { printable } from "../output/printable.ts";

const TONES = {
  bold: "1",
  dim: "2",
  inverse: "7",
  title: "30;46",
  calm: "32",
  warm: "33",
  hot: "31",
  name: "36",
  alarm: "1;35",
};
export type Tone = keyof typeof TONES;
// NO_COLOR forbids colour, not emphasis.
const WITHOUT_COLOUR: Partial<Record<Tone, string>> = { bold: "1", dim: "2", inverse: "7", title: "1;4", alarm: "1" };

export type Span = string | [text: string, tone: Tone];
export type Line = Span[];

const NARROW = /^[ -~·…←-↓▁-█─━]*$/;
const LEVELS = "▁▂▃▄▅▆▇█";
const graphemes = new Intl.Segmenter();

export const textOf = (span: Span): string => (typeof span === "string" ? span : span[0]);
const widthOf = (text: string): number => (NARROW.test(text) ? text.length : stringWidth(text));

function cut(text: string, width: number): string {
  if (NARROW.test(text))
    return text.length <= width ? text : `${text.slice(0, Math.max(0, width - 1))}…`.slice(0, width);
  let kept = "";
  let room = width;
  for (const { segment } of graphemes.segment(text)) {
    room -= widthOf(segment);
    if (room < 0) break;
    kept += segment;
  }
  return kept;
}

/** Exactly this wide. */
export function sized(text: string, width: number, align: "left" | "right" = "left"): string {
  const kept = cut(printable(text), width);
  const padding = " ".repeat(Math.max(0, width - widthOf(kept)));
  return align === "left" ? kept + padding : padding + kept;
}

/** The line in one tone, across the screen. */
export function banner(line: Line, width: number, tone: Tone): Line {
  return [[sized(line.map(textOf).join(""), width), tone]];
}

/** What to send to a terminal: exactly `width` wide. */
export function paint(line: Line, width: number, colour: boolean): string {
  let room = width;
  let painted = "";
  let current: string | undefined;
  for (const span of line) {
    const text = cut(printable(textOf(span)), room);
    const code = typeof span === "string" ? undefined : (colour ? TONES : WITHOUT_COLOUR)[span[1]];
    if (code !== current) painted += `\x1b[${code ? `0;${code}` : ""}m`;
    current = code;
    painted += text;
    room -= widthOf(text);
  }
  return `${painted}${current ? "\x1b[m" : ""}${" ".repeat(Math.max(0, room))}`;
}

export const toneOf = (percent: number): Tone => (percent >= 85 ? "hot" : percent >= 50 ? "warm" : "calm");

/** A block as high as the percentage, which so reads without colour too. */
export function level(percent: number): Span {
  return [LEVELS.charAt(Math.max(0, Math.min(7, Math.floor(percent * 0.08) || 0))), toneOf(percent)];
}

export function bar(percent: number, width: number): Line {
  const filled = Math.max(0, Math.min(width, Math.round((percent * width) / 100) || 0));
  return [
    ["━".repeat(filled), toneOf(percent)],
    ["─".repeat(width - filled), "dim"],
  ];
}

/** The newest is at the right. */
export function sparkline(history: readonly number[], width: number): Line {
  const shown = width > 0 ? history.slice(-width) : [];
  return [" ".repeat(Math.max(0, width - shown.length)), ...shown.map(level)];
}
