// Questions go to the controlling terminal, so they work while standard input and output are pipes.
import { closeSync, openSync, writeSync } from "node:fs";
import type { ReadStream } from "node:tty";
import type { Prompter } from "../client/prompter.ts";

const FATAL_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"] as const;
const KEY = { interrupt: "\x03", end: "\x04", kill: "\x15", backspace: "\b", delete: "\x7f" };

let queue: Promise<unknown> = Promise.resolve();
/** After Ctrl-C, the questions that were waiting are not asked. */
let interruptions = 0;
/** Notices that wait for the open question's line to end. */
let held: string[] | undefined;

function openTerminal(flags: string): number | undefined {
  try {
    return openSync("/dev/tty", flags);
  } catch {
    // There is no controlling terminal, as under cron.
    return undefined;
  }
}

function readAnswer(
  input: ReadStream,
  question: string,
  echo: boolean,
  show: (text: string) => void,
): Promise<string | undefined> {
  return new Promise((resolve) => {
    const typed: string[] = [];
    let open = true;
    const finish = (answer?: string): void => {
      if (!open) return;
      open = false;
      for (const signal of FATAL_SIGNALS) process.off(signal, onSignal);
      input.setRawMode(false).destroy();
      show("\n");
      resolve(answer);
    };
    const onSignal = (signal: NodeJS.Signals): void => {
      interruptions++;
      finish();
      // Our listener has kept the signal from its default effect.
      if (process.listenerCount(signal) === 0) process.kill(process.pid, signal);
    };
    const erase = (count: number): void => {
      const erased = typed.splice(-count).length;
      if (echo) show("\b \b".repeat(erased));
    };
    const onKey = (key: string): void => {
      if (key === "\r" || key === "\n") finish(typed.join(""));
      else if (key === KEY.end && typed.length === 0) finish();
      else if (key === KEY.backspace || key === KEY.delete) erase(1);
      else if (key === KEY.kill) erase(typed.length);
      else if (key === KEY.interrupt) {
        interruptions++;
        finish();
        // A real signal could come too late for a listener, as nothing may keep the process alive.
        if (!process.emit("SIGINT", "SIGINT")) process.kill(process.pid, "SIGINT");
      } else if (key >= " " || key === "\t") {
        typed.push(key);
        if (echo) show(key);
      }
    };
    for (const signal of FATAL_SIGNALS) process.prependListener(signal, onSignal);
    input.on("error", () => finish()).on("end", () => finish());
    // Node itself restores the terminal if the process exits in raw mode.
    input.setRawMode(true).setEncoding("utf8");
    input.on("data", (keys: string) => {
      for (const key of keys) if (open) onKey(key);
    });
    show(question);
  });
}

async function askNow(question: string, echo: boolean): Promise<string | undefined> {
  const { ReadStream } = await import("node:tty");
  const output = openTerminal("w");
  if (output === undefined) return undefined;
  const show = (text: string): void => {
    try {
      writeSync(output, text);
    } catch {
      // The terminal has hung up, which also ends the reading.
    }
  };
  held = [];
  try {
    const input = openTerminal("r");
    return input === undefined ? undefined : await readAnswer(new ReadStream(input), question, echo, show);
  } finally {
    closeSync(output);
    if (held.length > 0) process.stderr.write(held.join(""));
    held = undefined;
  }
}

function ask(question: string, echo: boolean): Promise<string | undefined> {
  const before = interruptions;
  const answer = queue.then(() => (interruptions === before ? askNow(question, echo) : undefined));
  // The caller gets the failure; the next question only waits for it.
  queue = answer.catch(() => {});
  return answer;
}

export function terminalPrompter(): Prompter {
  return {
    secret: (question) => ask(question, false),
    line: (question) => ask(question, true),
    notice(message) {
      if (held) held.push(`ctl: ${message}\n`);
      else process.stderr.write(`ctl: ${message}\n`);
    },
  };
}
