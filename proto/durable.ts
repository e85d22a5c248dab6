import { closeSync, fsyncSync, openSync } from "node:fs";

/** Puts a file on the disk, or the names in a folder, which syncing a file does not. */
export function syncPath(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
