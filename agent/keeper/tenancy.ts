// A keeper's hold on its folder: the lock and the socket, either of which someone may delete.

import { once } from "node:events";
import { closeSync, existsSync, openSync, rmSync } from "node:fs";
import { createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import koffi from "koffi";
import { syncPath } from "../../proto/durable.ts";
import { CtlError } from "../../proto/errors.ts";
import { FILES, isFileAt, openFolder, socketPath } from "./folder.ts";

const LOCK_EX = 2;
const LOCK_NB = 4;
const EWOULDBLOCK = 11;

/** Undefined if another process has it. The kernel frees the lock however its holder ends. */
export function lock(folder: string): number | undefined {
  const flock = koffi.load(null).func("int flock(int, int)");
  const fd = openSync(join(folder, FILES.lock), "a", 0o600);
  if (flock(fd, LOCK_EX | LOCK_NB) === 0) return fd;
  const isTaken = koffi.errno() === EWOULDBLOCK;
  closeSync(fd);
  if (isTaken) return undefined;
  throw new CtlError(`cannot lock a file in ${folder}: give the agent a --state-dir on a local disk`);
}

/** Whether the last keeper died, and perhaps with records that were not on the disk yet. One that exits leaves no socket. */
export function wasAbandoned(folder: string): boolean {
  const fd = existsSync(join(folder, FILES.socket)) ? lock(folder) : undefined;
  if (fd !== undefined) closeSync(fd);
  return fd !== undefined;
}

export class Tenancy {
  readonly #folderFd: number;
  #lockFd: number | undefined;
  #listener: Server | undefined;
  #accept: (socket: Socket) => void = () => {};

  constructor(private readonly folder: string) {
    this.#folderFd = openFolder(folder);
    this.#lockFd = lock(folder);
  }

  get isHeld(): boolean {
    return this.#lockFd !== undefined && isFileAt(this.#lockFd, join(this.folder, FILES.lock));
  }

  async listen(accept: (socket: Socket) => void): Promise<void> {
    this.#accept = accept;
    this.#listener?.close();
    rmSync(socketPath(this.#folderFd), { force: true });
    this.#listener = createServer(accept).listen(socketPath(this.#folderFd));
    await once(this.#listener, "listening");
    // For `wasAbandoned`.
    syncPath(this.folder);
  }

  /** Makes again what was deleted. False if the folder itself has gone, or has another keeper by now. */
  async restore(): Promise<boolean> {
    if (!isFileAt(this.#folderFd, this.folder)) return false;
    if (!this.isHeld) this.#lockFd = lock(this.folder);
    if (this.#lockFd === undefined) return false;
    if (!existsSync(socketPath(this.#folderFd))) await this.listen(this.#accept);
    return true;
  }

  /** Leaves the socket of a successor alone. */
  leave(): void {
    if (this.isHeld) rmSync(socketPath(this.#folderFd), { force: true });
  }
}
