// Questions, notices and the progress line share one terminal, and take turns on it.
import type { Prompter } from "../../client/prompter.ts";
import { terminalPrompter } from "../prompt.ts";
import type { Writer } from "./writer.ts";

interface Turns {
  /** How many questions are open or waiting. Undefined unless they are asked through `sharingPrompter`. */
  questions?: number;
  /** The writer that may have a progress line on the terminal. */
  writer?: Writer | undefined;
}

export const turns: Turns = {};

async function inTurn(ask: () => Promise<string | undefined>): Promise<string | undefined> {
  turns.questions = (turns.questions ?? 0) + 1;
  try {
    turns.writer?.setFooter("");
    // A failure to write is for the writer's owner to report.
    await turns.writer?.flush().catch(() => {});
    return await ask();
  } finally {
    turns.questions--;
  }
}

export function notice(message: string): void {
  if (turns.writer && !turns.questions) void turns.writer.write("stderr", `ctl: ${message}\n`);
  else terminalPrompter().notice(message);
}

/** The terminal's prompter, for a client whose runs show progress. With any other, no progress line is drawn. */
export function sharingPrompter(): Prompter {
  const prompter = terminalPrompter();
  turns.questions ??= 0;
  return {
    secret: (question) => inTurn(() => prompter.secret(question)),
    line: (question) => inTurn(() => prompter.line(question)),
    notice,
  };
}
