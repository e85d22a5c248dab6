import { promises as fs } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** A private file to append to and read. It has no name, so it goes when it is closed or ctl ends. */
export async function openScratchFile(): Promise<FileHandle> {
  const folder = await fs.mkdtemp(join(tmpdir(), "ctl-"));
  try {
    return await fs.open(join(folder, "scratch"), "ax+", 0o600);
  } finally {
    await fs.rm(folder, { recursive: true });
  }
}
