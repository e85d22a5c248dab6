// The terminal's second screen, on which only the lines that have changed are written.
import { writeSync } from "node:fs";
import type { Size } from "./state.ts";

// No cursor, and no wrapping: a character that the terminal thinks wider than we do then spoils only its own line.
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[m\x1b[?7h\x1b[?25h\x1b[?1049l";

export class Screen {
  #entered = false;
  #shown: string[] = [];

  constructor() {
    // A terminal that has hung up fails to write, and ends its input too.
    process.stdout.on("error", () => {});
    process.prependListener("exit", () => this.leave());
  }

  get size(): Size {
    return { columns: process.stdout.columns || 80, rows: process.stdout.rows || 24 };
  }

  /** The next `show` starts afresh. */
  forget(): void {
    this.#shown = [];
  }

  /** Each line is as wide as the screen, so nothing is erased, and nothing flickers. */
  show(lines: string[]): void {
    const changes = lines.map((line, row) => (line === this.#shown[row] ? "" : `\x1b[${row + 1}H${line}`)).join("");
    const prefix = this.#shown.length === 0 ? ENTER.slice(this.#entered ? "\x1b[?1049h".length : 0) : "";
    this.#entered = true;
    this.#shown = lines;
    if (changes) process.stdout.write(prefix + changes);
  }

  leave(): void {
    if (!this.#entered) return;
    this.#entered = false;
    this.forget();
    try {
      writeSync(1, LEAVE);
    } catch {
      // The terminal has hung up.
    }
  }
}
