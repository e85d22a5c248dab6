// Decides between a pty and pipes, and where a remote process's input comes from.
import { isatty } from "node:tty";
import type { TerminalSpec } from "../../client/transport.ts";
import { redirectedInput } from "../stdin.ts";
import { type LocalTerminal, leaveTerminalAloneAtExit, openTerminal, plainSpec } from "./local.ts";

export interface StreamFlags {
  /** Undefined: a pty if standard input and output are terminals. */
  tty?: boolean;
  halfPty?: boolean;
  nostdin?: boolean;
}

export interface Streams {
  /** The caller's terminal, if input comes from it. */
  local: LocalTerminal | undefined;
  /** The pty to ask for. */
  terminal: TerminalSpec | undefined;
  input: AsyncIterable<Uint8Array> | undefined;
}

export async function openStreams({ tty, halfPty, nostdin }: StreamFlags): Promise<Streams> {
  const local = nostdin ? undefined : openTerminal();
  if (!local) leaveTerminalAloneAtExit();
  const input = nostdin ? undefined : (local?.input() ?? (await redirectedInput()));
  if (!(halfPty || (tty ?? (local !== undefined && isatty(1))))) return { local, input, terminal: undefined };
  const separateStderr = halfPty === true || (tty === undefined && !isatty(2));
  return { local, input, terminal: { ...(local?.spec() ?? plainSpec()), separateStderr } };
}
