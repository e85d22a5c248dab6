import { wire } from "../../proto/messages.ts";
import { type LocalProcess, type StartOptions, startProcess } from "./start.ts";

type Result = Pick<wire.Ended, "how" | "exitCode" | "signal" | "error" | "durationMs"> & {
  bytes: Buffer;
  stdout: string;
  stderr: string;
};

/** Starts a process for a test. `stdout` gives what has arrived so far. */
export async function begin(
  spec: wire.Spec.$Properties,
  options: Partial<StartOptions> = {},
  onOutput: () => void = () => {},
): Promise<{ process: LocalProcess | undefined; result: Promise<Result>; stdout: () => string }> {
  const chunks: Record<1 | 2, Uint8Array[]> = { 1: [], 2: [] };
  const text = (fd: 1 | 2): string => Buffer.concat(chunks[fd]).toString();
  let finish: (result: Result) => void;
  const result = new Promise<Result>((resolve) => {
    finish = resolve;
  });
  let hasEnded = false;
  const process = await startProcess(
    new wire.Spec(spec),
    { env: {}, hasInput: false, ...options },
    {
      output(fd, data) {
        if (hasEnded) throw new Error("output after the end");
        chunks[fd].push(data);
        onOutput();
      },
      ended({ how, exitCode, signal, error, durationMs }) {
        if (hasEnded) throw new Error("a second end");
        hasEnded = true;
        const bytes = Buffer.concat(chunks[1]);
        finish({ how, exitCode, signal, error, durationMs, bytes, stdout: text(1), stderr: text(2) });
      },
    },
  );
  return { process, result, stdout: () => text(1) };
}

export async function run(spec: wire.Spec.$Properties, options: Partial<StartOptions> = {}): Promise<Result> {
  return (await begin(spec, options)).result;
}
