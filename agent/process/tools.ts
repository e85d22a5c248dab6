// The node's programs that help to start a command, and which of them can do their part. Busybox has some of the same
// names without the options, so they are tried, once.
import { constants } from "node:os";
import type { Child, Exit } from "./child.ts";
import { findSystemProgram } from "./environment.ts";
import { readText } from "./output.ts";
import { type Program, spawn } from "./spawn.ts";
import { Stdio } from "./stdio.ts";

export type Tool = "env" | "nice" | "prlimit" | "setpriv" | "timeout";

const { SIGABRT, SIGKILL } = constants.signals;
// Long enough for a directory service to fail over to its next server.
const ANSWER_LIMIT_MS = 30_000;
// A process closes its descriptors just before it can be waited for.
const EXIT_LIMIT_MS = 1000;

/** The kernel kills for lack of memory, and Node aborts when it gets no threads. */
export function diedOfShortage(exit: Exit | undefined): boolean {
  return exit?.signal === SIGKILL || exit?.signal === SIGABRT;
}

/** As the error of a spawn that fails for the same cause. */
export function shortage(doing: string): Error {
  return Object.assign(new Error(`${doing} failed for lack of processes or memory`), { code: "EAGAIN" });
}

/** Ends and releases a helper that has closed its pipe or is overdue. Undefined if it is stuck in the kernel. */
export async function finish(child: Child): Promise<Exit | undefined> {
  child.poll();
  if (!child.exit) {
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, EXIT_LIMIT_MS);
      child.onExit = () => resolve(clearTimeout(timer));
    });
  }
  child.signalGroup(SIGKILL);
  child.release();
  return child.exit;
}

/** What a helper prints. Without `exit`, it took too long. */
export async function ask(program: Program): Promise<{ text: string; exit: Exit | undefined }> {
  const stdio = new Stdio();
  try {
    stdio.addNull();
    stdio.addPipe("write");
    stdio.addNull();
    const child = spawn(program, stdio.theirs);
    stdio.closeTheirs();
    const text = await readText(stdio.take(1), ANSWER_LIMIT_MS);
    return { text, exit: await finish(child) };
  } finally {
    stdio.close();
  }
}

const TRIALS = {
  env: ["-S", "/bin/sh -c :"],
  setpriv: ["--reuid=+0", "--regid=+0", "--init-groups", "--", "/bin/sh", "-c", ":"],
};
const trials = new Map<string, Promise<boolean>>();

function passesTrial(name: keyof typeof TRIALS): Promise<boolean> {
  const attempt = async (): Promise<boolean> => {
    const file = findSystemProgram(name);
    if (!file) return false;
    // The start that follows meets the same shortage, and reports it.
    const { exit } = await ask({ file, argv: [name, ...TRIALS[name]], env: [] }).catch(() => ({ exit: undefined }));
    // A shortage or a slow directory says nothing about the program.
    if (!exit || exit.signal) trials.delete(name);
    return exit?.code === 0 && !exit.signal;
  };
  const trial = trials.get(name) ?? attempt();
  trials.set(name, trial);
  return trial;
}

/** Whether the node has all these as coreutils and util-linux make them. `env` speaks for the rest of coreutils. */
export async function hasTools(tools: Tool[]): Promise<boolean> {
  if (!tools.every((tool) => findSystemProgram(tool)) || !(await passesTrial("env"))) return false;
  return !tools.includes("setpriv") || passesTrial("setpriv");
}
