// The caller's terminal. ctl touches it only while in the foreground, and gives it back as it was.
import { closeSync } from "node:fs";
import { isatty, ReadStream } from "node:tty";
import type { TerminalSpec } from "../../client/transport.ts";
import { CtlError } from "../../proto/errors.ts";
import { inForeground } from "./foreground.ts";
import { dieOf, stopBy } from "./signals.ts";
import { modesOf, sizeOf, stty } from "./stty.ts";

const FATAL = "SIGHUP SIGINT SIGQUIT SIGTERM SIGUSR2 SIGALRM SIGVTALRM SIGXCPU SIGABRT SIGIO SIGPWR".split(" ");
// A shell's `fg` sends no signal to a job that is already running.
const FOREGROUND_POLL_MS = 100;
// A terminal's input queue holds no more.
const READ_BYTES = 4096;
const READ_AHEAD_CHUNKS = 64;
// By then all code is loaded, and somebody is typing.
const KEYS_BEFORE_TUNING = 10;

/** What to ask for on behalf of a caller whose standard input is no terminal. */
export function plainSpec(report: string = (isatty(1) && stty(1, "-a")) || ""): TerminalSpec {
  return { term: process.env.TERM || "dumb", ...sizeOf(report) };
}

/** As it exits, Node resets each terminal that is still open, even one that another job is using by then. */
export function leaveTerminalAloneAtExit(): void {
  process.on("exit", () => {
    for (const fd of [0, 1, 2]) if (isatty(fd)) closeSync(fd);
  });
}

export class LocalTerminal {
  #wanted: "raw" | "cooked" | undefined;
  /** The settings to go back to, while the terminal is raw. */
  #saved: string | undefined;
  #held = false;
  #poll: NodeJS.Timeout | undefined;
  #reader: ReadStream | undefined;
  #wakeReader: (() => void) | undefined;
  readonly #resizeListeners: ((columns: number, rows: number) => void)[] = [];

  constructor() {
    process.prependListener("exit", () => this.restore());
    // A signal that has another listener is that listener's to act on.
    const alone = (signal: string): boolean => process.listenerCount(signal) === 1;
    for (const signal of FATAL) process.on(signal, () => alone(signal) && dieOf(signal));
    process.on("SIGTSTP", () => alone("SIGTSTP") && this.released(() => stopBy("SIGTSTP")));
    process.on("SIGWINCH", () => this.#reportSize());
    process.on("SIGCONT", () => {
      // After SIGSTOP, the shell has put its own settings on the terminal.
      this.#letGo();
      this.#take(true);
    });
  }

  get raw(): boolean {
    return this.#held && this.#wanted === "raw";
  }

  /** Call it before `enterRaw`. It has no modes in the background, where they are another program's. */
  spec(): TerminalSpec {
    const report = stty(0, "-a") ?? "";
    return { ...plainSpec(report), modes: inForeground() ? modesOf(report) : undefined };
  }

  /** Bytes pass unchanged both ways: from now on, or from when ctl comes to the foreground. */
  enterRaw(): void {
    this.#wanted = "raw";
    this.#take(false);
  }

  /** Lets `input` read, with the terminal's own line editing and signals. */
  enterCooked(): void {
    this.#wanted = "cooked";
    this.#take(false);
  }

  /** Puts the settings back, and reads no more until the terminal is entered again. */
  restore(): void {
    this.#wanted = undefined;
    this.#letGo();
    if (this.#saved !== undefined && inForeground()) stty(0, this.#saved);
    this.#saved = undefined;
  }

  /** Gives the terminal back for the time of `suspend`, which stops ctl. */
  released(suspend: () => void): void {
    const wanted = this.#wanted;
    this.restore();
    suspend();
    this.#wanted = wanted;
    this.#take(true);
  }

  /** Also called on each return to the foreground, since a job in the background hears of no resize. */
  onResize(listener: (columns: number, rows: number) => void): void {
    this.#resizeListeners.push(listener);
  }

  /** What is typed while the terminal is entered and ctl is in the foreground. */
  async *input(): AsyncGenerator<Uint8Array> {
    const chunks: Uint8Array[] = [];
    let keys = 0;
    let ended = false;
    const end = (): void => {
      ended = true;
      this.#wakeReader?.();
    };
    const callback = (length: number, buffer: Uint8Array): boolean => {
      chunks.push(Buffer.from(buffer.subarray(0, length)));
      this.#wakeReader?.();
      return chunks.length < READ_AHEAD_CHUNKS;
    };
    // Only with `onread` does pausing a stream stop its reads, which in the background would stop ctl.
    const options = { readable: true, onread: { buffer: Buffer.allocUnsafe(READ_BYTES), callback } };
    while (!ended || chunks.length > 0) {
      const chunk = chunks.shift();
      if (chunk) {
        yield chunk;
        if (++keys === KEYS_BEFORE_TUNING) (await import("../../proto/v8-flags.ts")).tuneForKeys();
        continue;
      }
      if (this.#held) {
        // A terminal that has hung up fails to read, and that is the end of its input.
        this.#reader ??= new ReadStream(0, options).on("end", end).on("error", end);
        this.#reader.resume();
      }
      await new Promise<void>((resolve) => {
        this.#wakeReader = resolve;
      });
    }
  }

  #take(returning: boolean): void {
    clearTimeout(this.#poll);
    if (!this.#wanted || this.#held) return;
    if (!inForeground()) {
      this.#poll = setTimeout(() => this.#take(true), FOREGROUND_POLL_MS).unref();
      return;
    }
    if (this.#wanted === "raw") {
      this.#saved ??= stty(0, "-g");
      if (this.#saved !== undefined) stty(0, "raw", "-echo", "-echonl", "-iexten");
      else if (!returning && isatty(0)) throw new CtlError("cannot set the terminal up: ctl needs the program stty");
    }
    this.#held = true;
    this.#wakeReader?.();
    if (returning) this.#reportSize();
  }

  #letGo(): void {
    this.#held = false;
    this.#reader?.pause();
  }

  #reportSize(): void {
    const report = this.#resizeListeners.length > 0 && stty(0, "-a");
    if (!report) return;
    const { columns, rows } = sizeOf(report);
    for (const listener of this.#resizeListeners) listener(columns, rows);
  }
}

/** The terminal on standard input, if that is one. Open it once. */
export function openTerminal(): LocalTerminal | undefined {
  if (!isatty(0)) return undefined;
  leaveTerminalAloneAtExit();
  return new LocalTerminal();
}
