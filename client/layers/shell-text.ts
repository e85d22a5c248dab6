/** Puts a script on one line, as logs show it best. Each line must be a whole command or end in a keyword. */
export function oneLine(script: string): string {
  return script
    .trim()
    .replace(/(\bdo|\bthen|[({|&])\n\s*/g, "$1 ")
    .replace(/\n\s*/g, "; ");
}

/** Where a node may have room for a private file, as shell words. */
export const TEMPORARY_FOLDERS = `"\${TMPDIR:-/tmp}" /tmp /dev/shm /var/tmp "$HOME"`;
