// A program that shows a scripted run, so that tests can put real pipes behind `showRun`.
// Arguments: the mode, and a JSON file of steps. If the output was closed it exits 3, or 4 if the run has not noticed.
import { readFileSync } from "node:fs";
import { showRun } from "../../cli/output/show.ts";
import type { Run, RunEvent } from "../../client/events.ts";

export type Step =
  | { rank: number; base64: string; stream?: "stdout" | "stderr"; repeat?: number }
  | { rank: number; exitCode: number }
  | "silence";

const mode = (["lines", "gather", "json"] as const).find((name) => name === process.argv[2]) ?? "lines";
const steps: Step[] = JSON.parse(readFileSync(process.argv[3] ?? "", "utf8"));
let left = false;

async function* events(): AsyncGenerator<RunEvent> {
  try {
    for (const step of steps) {
      if (step === "silence") return await new Promise(() => setInterval(() => {}, 1000));
      const from = { rank: step.rank, node: `n${step.rank + 1}` };
      if ("exitCode" in step) {
        const { exitCode } = step;
        const rest = { signal: null, transport: "bus", durationMs: 1, error: null } as const;
        yield { type: "ended", ...from, result: { ...from, status: exitCode ? "failed" : "ok", exitCode, ...rest } };
        continue;
      }
      const data = Buffer.from(step.base64, "base64");
      for (let n = step.repeat ?? 1; n > 0; n--)
        yield { type: "output", ...from, stream: step.stream ?? "stdout", data };
    }
  } finally {
    left = true;
  }
}

// Touching process.stdout makes a pipe non-blocking.
if (process.env.NON_BLOCKING) void process.stdout;
const run: Run = { nodes: [], signal() {}, kill() {}, [Symbol.asyncIterator]: events };
showRun(run, { mode }).then(
  ({ outputClosed }) => process.exit(outputClosed ? (left ? 3 : 4) : 0),
  (error) => {
    console.error(error.message);
    process.exit(1);
  },
);
