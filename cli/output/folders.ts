import { constants, promises as fs } from "node:fs";
import { resolve } from "node:path";
import type { NodeResult } from "../../client/events.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import type { OutputEvent } from "./display.ts";
import type { ShowOptions } from "./options.ts";
import type { StreamName } from "./writer.ts";

type Paths = Pick<ShowOptions, "outdir" | "errdir">;

/** Makes the folders, so that a bad one is found before anything runs. */
export async function prepareFolders({ outdir, errdir }: Paths): Promise<void> {
  for (const folder of [outdir, errdir]) {
    if (folder === undefined) continue;
    try {
      await fs.mkdir(folder, { recursive: true });
      await fs.access(folder, constants.W_OK | constants.X_OK);
    } catch (error) {
      throw new UsageError(`cannot keep output in the folder ${JSON.stringify(folder)}: ${messageOf(error)}`);
    }
  }
}

/** Copies each node's output to a file of its name. A file is open only while it is written, so any number will do. */
export class Folders {
  readonly #folders: Record<StreamName, string | undefined>;
  readonly #begun = new Set<string>();
  readonly #failures = new Map<string, string>();

  constructor({ outdir, errdir }: Paths) {
    this.#folders = { stdout: outdir, stderr: errdir };
  }

  async output({ node, stream, data }: Pick<OutputEvent, "node" | "stream" | "data">): Promise<void> {
    const folder = this.#folders[stream];
    if (folder === undefined || this.#failures.has(node)) return;
    if (node.includes("/")) return void this.#failures.set(node, `its name cannot be that of a file in ${folder}`);
    const path = resolve(folder, node);
    const begun = this.#begun.has(path);
    if (begun && data.length === 0) return;
    this.#begun.add(path);
    try {
      await fs.writeFile(path, data, { flag: begun ? "a" : "w" });
    } catch (error) {
      this.#failures.set(node, `cannot write its file in ${folder} (${codeOf(error) ?? messageOf(error)})`);
    }
  }

  failureOf(node: string): string | undefined {
    return this.#failures.get(node);
  }

  /** The node's result, which is a failure if its output could not be kept. */
  async ended(result: NodeResult): Promise<NodeResult> {
    const { node } = result;
    // A silent node gets empty files, so that those of an earlier run are not taken for its answer.
    for (const stream of ["stdout", "stderr"] as const) await this.output({ node, stream, data: new Uint8Array() });
    const failure = this.#failures.get(node);
    if (!failure) return result;
    if (result.status !== "ok") return { ...result, error: result.error ? `${result.error}; ${failure}` : failure };
    return { ...result, status: "failed", error: failure };
  }
}
