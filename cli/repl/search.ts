import type { Interface, Key } from "node:readline";

export function replaceLine(editor: Interface, text: string): void {
  editor.write(null, { ctrl: true, name: "e" });
  editor.write(null, { ctrl: true, name: "u" });
  editor.write(text);
}

/** Ctrl-R, which Node's line editor lacks. */
export class Search {
  readonly #before: { prompt: string; line: string };
  #query = "";
  #at = -1;

  /** `lines` has the newest first. */
  constructor(
    private readonly editor: Interface,
    private readonly lines: readonly string[],
  ) {
    this.#before = { prompt: editor.getPrompt(), line: editor.line };
    this.#find(0);
  }

  /** False if the key ends the search, and is for the editor. */
  take(text: string | undefined, { ctrl, meta, name }: Key): boolean {
    if (ctrl && name === "r") this.#find(this.#at + 1, this.editor.line);
    else if (name === "backspace") {
      this.#query = [...this.#query].slice(0, -1).join("");
      this.#find(0);
    } else if (text && text >= " " && !ctrl && !meta) {
      this.#query += text;
      this.#find(this.#at);
    } else {
      this.editor.setPrompt(this.#before.prompt);
      replaceLine(this.editor, ctrl && name === "g" ? this.#before.line : this.editor.line);
      return false;
    }
    return true;
  }

  #find(from: number, shown?: string): void {
    const query = this.#query;
    const found = query ? this.lines.findIndex((line, at) => at >= from && line !== shown && line.includes(query)) : -1;
    if (found >= 0 || !query) this.#at = found;
    this.editor.setPrompt(`(${query && found < 0 ? "failed " : ""}reverse-i-search)'${query}': `);
    replaceLine(this.editor, this.lines[this.#at] ?? this.#before.line);
  }
}
