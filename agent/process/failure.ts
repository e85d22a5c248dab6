import { CtlError, codeOf, messageOf } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";

/** The command did not start. As in a shell, 127 means that it was not found, and 126 is any other cause. */
export class StartError extends CtlError {
  override name = "StartError";
  readonly exitCode: 126 | 127;

  constructor(message: string, exitCode: 126 | 127 = 126) {
    super(message);
    this.exitCode = exitCode;
  }
}

const SHORTAGES: Record<string, string> = {
  EAGAIN: "too many processes: the node or the agent is at its limit (ulimit -u, TasksMax)",
  EMFILE: "too many open files: raise the agent's limit (ulimit -n, LimitNOFILE)",
  ENFILE: "too many open files on the node: raise fs.file-max",
  ENOMEM: "the node has too little memory to start a process",
};
const TOO_LONG = "the arguments and environment are too long: Linux allows 128 KiB for each, and ARG_MAX in all";
// How those of pty.ts and launch.ts begin. Keepers of earlier versions use the same words, and send no code.
const OTHER_SHORTAGES = ["the node has no free pty", "cannot set up job control"];

/** What ran out, if that is what a system call failed of. */
export function shortageOf(error: unknown): string | undefined {
  return SHORTAGES[codeOf(error) ?? ""];
}

/** The command did not start for lack of something that the node may have again soon. */
export function isShortage({ how, error }: wire.Ended): boolean {
  if (how !== wire.Ended.How.NOT_STARTED) return false;
  return Object.values(SHORTAGES).includes(error) || OTHER_SHORTAGES.some((words) => error.startsWith(words));
}

/** The command never ran, through no fault of its own, so it may run elsewhere or later. */
export function wasRefused(ended: wire.Ended): boolean {
  return ended.how === wire.Ended.How.DECLINED || isShortage(ended);
}

export function toStartError(error: unknown): StartError {
  if (error instanceof StartError) return error;
  if (codeOf(error) === "E2BIG") return new StartError(TOO_LONG);
  return new StartError(shortageOf(error) ?? `cannot start the command: ${messageOf(error)}`);
}
