import { CtlError, codeOf, messageOf } from "../../proto/errors.ts";

/** The command did not start. As in a shell, 127 means that it was not found, and 126 is any other cause. */
export class StartError extends CtlError {
  override name = "StartError";
  readonly exitCode: 126 | 127;

  constructor(message: string, exitCode: 126 | 127 = 126) {
    super(message);
    this.exitCode = exitCode;
  }
}

const CAUSES: Record<string, string> = {
  EAGAIN: "too many processes: the node or the agent is at its limit (ulimit -u, TasksMax)",
  EMFILE: "too many open files: raise the agent's limit (ulimit -n, LimitNOFILE)",
  ENFILE: "too many open files on the node: raise fs.file-max",
  ENOMEM: "the node has too little memory to start a process",
  E2BIG: "the arguments and environment are too long: Linux allows 128 KiB for each, and ARG_MAX in all",
};

export function toStartError(error: unknown): StartError {
  if (error instanceof StartError) return error;
  return new StartError(CAUSES[codeOf(error) ?? ""] ?? `cannot start the command: ${messageOf(error)}`);
}
