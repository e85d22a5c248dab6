import { chmodSync, fstatSync, mkdirSync, openSync, statSync } from "node:fs";
import { CtlError, messageOf } from "../../proto/errors.ts";

export const FILES = {
  socket: "keeper.sock",
  lock: "keeper.lock",
  errors: "keeper.log",
  journal: "journal",
  logs: "logs",
  running: "running",
  store: "store",
  trial: "write-trial",
};

/** Makes the state folder if need be, and returns a descriptor of it. */
export function openFolder(folder: string): number {
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const { uid, mode } = statSync(folder);
    if (uid !== process.geteuid?.()) throw new Error(`it belongs to uid ${uid}`);
    if (mode & 0o1002) throw new Error("every account may write to it");
    if (mode & 0o077) chmodSync(folder, 0o700);
    return openSync(folder, "r");
  } catch (error) {
    throw new CtlError(`cannot keep state in ${folder} (${messageOf(error)}): give the agent another --state-dir`, {
      cause: error,
    });
  }
}

/** False once the open file has been deleted, moved or replaced. */
export function isFileAt(fd: number, path: string): boolean {
  const [open, named] = [fstatSync(fd, { bigint: true }), statSync(path, { bigint: true, throwIfNoEntry: false })];
  return open.ino === named?.ino && open.dev === named.dev;
}

/** The path of a socket may have 108 bytes, and that of the folder may be longer. */
export function socketPath(folderFd: number): string {
  return `/proc/self/fd/${folderFd}/${FILES.socket}`;
}
