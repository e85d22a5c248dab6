import { wire } from "../../proto/messages.ts";
import { type Held, TAIL_BYTES } from "../keeper/held.ts";
import { startProcess } from "../process/start.ts";

// The news of an end waits no longer than this for a slow mount.
const PATIENCE_MS = 3000;

/** The end of a job's output file, read as its account. Empty if that is no plain, readable file. */
export function tailOfFile({ account, outputFile }: Held): Promise<Buffer> {
  const argv = ["/bin/sh", "-c", `test -f "$1" && exec tail -c ${TAIL_BYTES} <"$1"`, "ctl", outputFile];
  const reader = new wire.Spec({ argv, account, timeoutMs: PATIENCE_MS });
  const chunks: Uint8Array[] = [];
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(Buffer.alloc(0)), PATIENCE_MS);
    const ended = (): void => {
      clearTimeout(timer);
      resolve(Buffer.concat(chunks));
    };
    void startProcess(
      reader,
      { env: {}, hasInput: false },
      { output: (fd, data) => fd === 1 && chunks.push(data), ended },
    );
  });
}
