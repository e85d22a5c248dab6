import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";

const folders: string[] = [];

// Registered on import, so it runs after the test file's own afterAll hooks.
afterAll(() => {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
});

/** A new folder, which is removed when the test file is done. */
export function tempFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "ctl-test-")));
  folders.push(folder);
  return folder;
}
