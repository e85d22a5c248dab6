import { appendFileSync, chmodSync, existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { CtlError, messageOf } from "../../proto/errors.ts";

const HEADER = "# ctl history, format 1";

/** The lines typed at the prompt. Each is appended at once, so that several prompts can share the file. */
export class History {
  /** The newest comes first. */
  readonly lines: string[] = [];
  // Not in CTL_HOME, which several people may share.
  readonly #file = join(process.env.XDG_STATE_HOME || join(homedir(), ".local/state"), "ctl/history");
  #stored: boolean;

  /** A negative size is no limit, and 0 stores nothing. */
  constructor(size = 1000) {
    this.#stored = size !== 0;
    this.#attempt(() => this.#load(size < 0 ? Number.POSITIVE_INFINITY : size));
  }

  /** A line that starts with a space is not kept. */
  add(line: string): void {
    if (!/^\S/.test(line) || line === this.lines[0]) return;
    this.lines.unshift(line);
    this.#attempt(() => appendFileSync(this.#file, `${line}\n`, { mode: 0o600 }));
  }

  #load(size: number): void {
    const file = this.#file;
    const text = existsSync(file) ? readFileSync(file, "utf8") : "";
    const [header, ...stored] = text.trim().split(/\r?\n/).filter(Boolean);
    if (header !== undefined && header !== HEADER) throw new CtlError("it has another format; move it away");
    const kept = stored.slice(-size);
    for (const line of kept.toReversed()) this.lines.push(line);
    if (header === undefined || stored.length > 2 * size || !text.endsWith("\n")) {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      writeFileSync(`${file}.${process.pid}`, `${[HEADER, ...kept].join("\n")}\n`, { mode: 0o600 });
      renameSync(`${file}.${process.pid}`, file);
    }
    chmodSync(file, 0o600);
  }

  #attempt(change: () => void): void {
    try {
      if (this.#stored) change();
    } catch (error) {
      this.#stored = false;
      console.error(`ctl: the history is not saved in ${this.#file}: ${messageOf(error)}`);
    }
  }
}
