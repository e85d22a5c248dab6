import { accessSync, constants, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { readBoundedFile } from "../bounded.ts";
import { NodeSetError } from "../error.ts";

const reasonOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export function readInventoryFile(path: string): Uint8Array {
  try {
    return readBoundedFile(path);
  } catch (error) {
    throw new NodeSetError(`cannot read ${path}: ${reasonOf(error)}`, { cause: error });
  }
}

export function isReadableFile(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return !statSync(path).isDirectory();
  } catch {
    // Sites keep sources from some users by file permissions, so such a file counts as absent.
    return false;
  }
}

/** The readable files with this ending, sorted. A folder that is absent or closed to the caller has none. */
export function filesIn(folder: string, ending: string): string[] {
  try {
    const names = readdirSync(folder).filter((name) => name.endsWith(ending) && !name.startsWith("."));
    return names
      .sort()
      .map((name) => join(folder, name))
      .filter(isReadableFile);
  } catch (error) {
    if (error instanceof Error && "code" in error && (error.code === "ENOENT" || error.code === "EACCES")) return [];
    throw new NodeSetError(`cannot list the folder ${folder}: ${reasonOf(error)}`, { cause: error });
  }
}
