// Node can neither read a terminal's modes nor turn its output processing off, and stty can.
import { spawnSync } from "node:child_process";

const CHARACTERS = "intr quit erase kill eof eol eol2 start stop susp dsusp rprnt werase lnext status discard".split(
  " ",
);
const FLAGS = (
  "ignpar parmrk inpck istrip inlcr igncr icrnl iuclc ixon ixany ixoff imaxbel iutf8 isig icanon xcase echo echoe " +
  "echok echonl noflsh tostop iexten echoctl echoke pendin opost olcuc onlcr ocrnl onocr onlret"
).split(" ");
// RFC 4254's value for a character that is turned off.
const DISABLED = 255;

/** Runs stty on the terminal `fd`. Undefined if that failed, as it does once the terminal has hung up. */
export function stty(fd: number, ...args: string[]): string | undefined {
  const env = { PATH: `/usr/bin:/bin:${process.env.PATH ?? ""}`, LC_ALL: "C" };
  const { status, stdout } = spawnSync("stty", args, { stdio: [fd, "pipe", "ignore"], env, encoding: "latin1" });
  return status === 0 ? stdout.trim() : undefined;
}

function characterOf(text: string): number {
  if (text === "<undef>") return DISABLED;
  if (text.startsWith("M-")) return 128 + characterOf(text.slice(2));
  return text.length === 2 ? text.charCodeAt(1) ^ 64 : text.charCodeAt(0);
}

/** The modes in the output of `stty -a`, by their names in RFC 4254. */
export function modesOf(report: string): Record<string, number> {
  const modes: Record<string, number> = {};
  for (const [, name = "", value = ""] of report.matchAll(/(\w+) = (\S+);/g)) {
    const known = name === "reprint" ? "rprnt" : name;
    if (CHARACTERS.includes(known))
      modes[known === "rprnt" ? "VREPRINT" : `V${known.toUpperCase()}`] = characterOf(value);
  }
  for (const word of report.split(/\s+/)) {
    const name = word.replace(/^-/, "");
    if (FLAGS.includes(name)) modes[name.toUpperCase()] = name === word ? 1 : 0;
  }
  return modes;
}

/** The size in the output of `stty -a`, GNU's or BSD's; 80 by 24 if the terminal has none. */
export function sizeOf(report: string): { columns: number; rows: number } {
  const count = (name: string): number => {
    const match = new RegExp(`${name} (\\d+);|(\\d+) ${name};`).exec(report);
    return Number(match?.[1] ?? match?.[2]);
  };
  return { columns: count("columns") || 80, rows: count("rows") || 24 };
}
