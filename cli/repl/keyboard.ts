import { createInterface, emitKeypressEvents, type Interface, type Key } from "node:readline";
import { PassThrough } from "node:stream";
import type { History } from "./history.ts";
import { replaceLine, Search } from "./search.ts";

type Press = [text: string | undefined, key: Key];

function suspend(editor: Interface): void {
  process.stdin.setRawMode(false);
  process.kill(process.pid, "SIGTSTP");
  process.stdin.setRawMode(true);
  editor.prompt(true);
}

/** Reads lines from the terminal, and leaves it alone in between, when commands and their questions need it. */
export class Keyboard {
  /** What was pasted or typed ahead waits here for its prompt. */
  readonly #presses: Press[] = [];
  #wake: (() => void) | undefined;
  #ended = false;

  constructor(private readonly history: History) {
    emitKeypressEvents(process.stdin);
    process.stdin.on("keypress", (...press: Press) => {
      this.#presses.push(press);
      this.#wake?.();
    });
    const end = (): void => {
      this.#ended = true;
      this.#wake?.();
    };
    process.stdin.on("end", end).on("error", end);
  }

  /** Undefined at Ctrl-D. */
  async read(prompt: string): Promise<string | undefined> {
    const { lines } = this.history;
    const output = process.stdout.isTTY ? process.stdout : process.stderr;
    const options = { output, prompt, terminal: true, history: [...lines], historySize: lines.length + 1 };
    const editor = createInterface({ input: new PassThrough(), ...options });
    let answer: { line?: string } | undefined;
    let search: Search | undefined;
    editor.on("line", (line) => (answer = { line })).on("close", () => (answer ??= {}));
    editor.on("SIGTSTP", () => suspend(editor));
    editor.on("SIGINT", () => {
      replaceLine(editor, `${editor.line}^C`);
      output.write("\n");
      answer = { line: "" };
    });
    process.stdin.setRawMode(true).resume();
    editor.prompt();
    while (!answer && !this.#ended) {
      const press = this.#presses.shift();
      if (!press) await new Promise<void>((resolve) => (this.#wake = resolve));
      else if (!search?.take(...press)) {
        const [text, key] = press;
        search = key.ctrl && key.name === "r" ? new Search(editor, lines) : undefined;
        if (!search) editor.write(text, key);
      }
    }
    editor.close();
    if (!this.#ended) process.stdin.setRawMode(false).pause();
    if (answer?.line === undefined) output.write("\n");
    else this.history.add(answer.line);
    return answer?.line;
  }

  /** After Ctrl-C, the rest of a paste must not run. */
  discard(): void {
    this.#presses.length = 0;
  }
}
