// The local files of a push.
import {
  closeSync,
  constants,
  fstatSync,
  lstatSync,
  openSync,
  readdirSync,
  readlinkSync,
  readSync,
  type Stats,
  statSync,
} from "node:fs";
import { setImmediate as breathe } from "node:timers/promises";
import { CtlError, codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { bytesOf, textOf } from "./path.ts";

export interface Entry {
  kind: "file" | "folder" | "link";
  local: string;
  /** Where it goes, from the folder that the copy fills: `.`, `./a` or `./a/b`. */
  path: string;
  stats: Pick<Stats, "size" | "mode" | "mtimeMs" | "ctimeMs" | "ino">;
  /** What a link says. */
  target: string;
}

// The largest chunk of a relayed push. Each chunk costs every node nearly a millisecond, whatever its size.
const PIECE_BYTES = 2 * 1024 * 1024;

export const secondsOf = ({ stats }: Entry): number => Math.max(0, Math.floor(stats.mtimeMs / 1000));

function entryOf(local: string, path: string, found: Stats): Entry {
  const { size, mode, mtimeMs, ctimeMs, ino } = found;
  const common = { local, path, stats: { size, mode, mtimeMs, ctimeMs, ino }, target: "" };
  if (found.isFile()) return { ...common, kind: "file" };
  if (found.isDirectory()) return { ...common, kind: "folder" };
  if (found.isSymbolicLink()) return { ...common, kind: "link", target: readlinkSync(bytesOf(local), "latin1") };
  throw new Error(`${textOf(local)} is not a file, folder or link`);
}

/** A source as `.`, and all below it, each folder before its contents. A link is followed only if it is the source. */
export function scan(source: string, skips: (path: string, isFolder: boolean) => boolean = () => false): Entry[] {
  try {
    const top = statSync(bytesOf(source), { throwIfNoEntry: false }) ?? lstatSync(bytesOf(source));
    if (skips(".", top.isDirectory())) return [];
    const entries = [entryOf(source, ".", top)];
    for (const { kind, local, path } of entries) {
      if (kind !== "folder") continue;
      for (const name of readdirSync(bytesOf(local), "latin1").sort()) {
        const found = lstatSync(bytesOf(`${local}/${name}`));
        if (!skips(`${path}/${name}`, found.isDirectory()))
          entries.push(entryOf(`${local}/${name}`, `${path}/${name}`, found));
      }
    }
    return entries;
  } catch (error) {
    const cause = codeOf(error) === "ENOENT" ? "no such file or folder" : messageOf(error);
    throw new UsageError(`cannot push ${textOf(source)}: ${cause}`);
  }
}

/** A file's bytes. Throws unless it is, from the first to the last of them, as `scan` saw it. */
export async function* contentOf({ local, stats }: Entry): AsyncGenerator<Buffer> {
  const changed = (): Error => new CtlError(`${textOf(local)} changed while it was being read: push it again`);
  // A pipe that has taken the file's place must not block us.
  const fd = openSync(bytesOf(local), constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    for (let left = stats.size; left > 0; ) {
      // Blocking reads are several times cheaper for small files; heartbeats get their turn between the pieces.
      await breathe();
      const piece = Buffer.allocUnsafe(Math.min(left, PIECE_BYTES));
      const length = readSync(fd, piece);
      if (length === 0) throw changed();
      left -= length;
      yield piece.subarray(0, length);
    }
    const now = fstatSync(fd);
    const same = (["size", "mtimeMs", "ctimeMs", "ino"] as const).every((field) => now[field] === stats[field]);
    if (!same || readSync(fd, Buffer.alloc(1)) > 0) throw changed();
  } finally {
    closeSync(fd);
  }
}
