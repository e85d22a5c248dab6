// Builds of ctl apart from the checkout's own, which other tests are using.
import { cpSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { tempFolder } from "./folder.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** The `dist` folder of a copy of the executable. */
export function copyOfBuild(root = ROOT): string {
  const copy = tempFolder();
  for (const path of ["dist/ctl.cjs", "dist/pieces"]) cpSync(join(root, path), join(copy, path), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  return join(copy, "dist");
}

/** A copy of the checkout that is ready to build. */
export function copyOfSource(): string {
  const copy = tempFolder();
  cpSync(ROOT, copy, {
    recursive: true,
    preserveTimestamps: true,
    filter: (path) => !/^(node_modules|dist|\.git|\.cache)$/.test(path.slice(ROOT.length)),
  });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  // A newer lockfile would have the shared dependencies installed again.
  utimesSync(join(copy, "package-lock.json"), 0, 0);
  return copy;
}
