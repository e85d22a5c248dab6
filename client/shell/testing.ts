import type { NodeResult, Run } from "../events.ts";
import { ActiveRun, type RunPlan } from "../run.ts";
import type { Transport } from "../transport.ts";

export interface Collected extends NodeResult {
  stdout: string;
  stderr: string;
}

/** Runs a plan to its end, and gives the results by rank. */
export async function collect(
  transport: Transport,
  plan: Pick<RunPlan, "spec"> & Partial<RunPlan>,
  onOutput?: (run: Run) => void,
): Promise<Collected[]> {
  const run = new ActiveRun({ nodes: ["n1"], connectTimeoutMs: 30_000, ...plan }, transport);
  const texts = run.nodes.map(() => ({ stdout: "", stderr: "" }));
  const results: Collected[] = [];
  for await (const event of run) {
    const text = texts[event.rank] ?? { stdout: "", stderr: "" };
    if (event.type === "ended") results[event.rank] = { ...event.result, ...text };
    if (event.type !== "output") continue;
    text[event.stream] += Buffer.from(event.data).toString();
    onOutput?.(run);
  }
  return results;
}
