import { randomUUID } from "node:crypto";
import { chmodSync, chownSync, closeSync, openSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { syncPath } from "../../proto/durable.ts";
import { CtlError, messageOf } from "../../proto/errors.ts";

/** Puts each file in place atomically, and none before all are on disk. When root does it, each keeps its owner. */
export function replaceFiles(contents: Record<string, string | Uint8Array>, mode: number): void {
  const drafts = Object.entries(contents).map(([file, data]) => {
    return { file, data, draft: join(dirname(file), `.ctl-${randomUUID()}`) };
  });
  const made: string[] = [];
  try {
    for (const { file, data, draft } of drafts) {
      closeSync(openSync(draft, "wx", mode));
      made.push(draft);
      writeFileSync(draft, data, { flush: true });
      chmodSync(draft, mode);
      const old = statSync(file, { throwIfNoEntry: false });
      // A broker that runs under an account of its own must still be able to read its key.
      if (old && process.getuid?.() === 0) chownSync(draft, old.uid, old.gid);
    }
    for (const { file, draft } of drafts) renameSync(draft, file);
    for (const { file } of drafts) syncPath(dirname(file));
  } catch (error) {
    for (const draft of made) rmSync(draft, { force: true });
    throw new CtlError(`cannot write ${Object.keys(contents).join(" and ")}: ${messageOf(error)}`);
  }
}
