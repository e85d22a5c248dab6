// Runs the built executable.
import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { fileURLToPath } from "node:url";

export const CTL = fileURLToPath(new URL("../../dist/ctl.cjs", import.meta.url));

export interface CtlOptions {
  /** Standard input. `runCtl` ends it after this; `spawnCtl` leaves it open if there is none. */
  input?: string | Uint8Array;
  env?: NodeJS.ProcessEnv;
  /** CTL_HOME. The default is a folder with no cluster, never the developer's own. */
  home?: string;
  cwd?: string;
  /** The `ctl.cjs` of another build. */
  executable?: string;
}

export interface Outcome {
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
  stdoutBytes: Buffer;
}

export function spawnCtl(args: string[], options: CtlOptions = {}): ChildProcessWithoutNullStreams {
  const { input, env, home, cwd, executable = CTL } = options;
  const child = spawn(process.execPath, [executable, ...args], {
    cwd,
    env: { ...process.env, NODE_EXTRA_CA_CERTS: undefined, CTL_HOME: home ?? "/nonexistent/ctl", ...env },
  });
  // ctl may exit without reading all of its input.
  child.stdin.on("error", () => {});
  if (input !== undefined) child.stdin.end(input);
  return child;
}

/** Collects what a process prints from now on, until it has ended. */
export function outcomeOf(child: ChildProcessWithoutNullStreams): Promise<Outcome> {
  const out: Buffer[] = [];
  const err: Buffer[] = [];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  return new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (code, signal) => {
      const stdoutBytes = Buffer.concat(out);
      resolve({ code, signal, stdout: stdoutBytes.toString(), stderr: Buffer.concat(err).toString(), stdoutBytes });
    });
  });
}

export function runCtl(args: string[], options: CtlOptions = {}): Promise<Outcome> {
  return outcomeOf(spawnCtl(args, { ...options, input: options.input ?? "" }));
}

export function jsonLines(text: string) {
  return text
    .split("\n")
    .filter((line) => line !== "")
    .map((line) => JSON.parse(line));
}
