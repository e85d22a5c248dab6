// Puts what a node sent in its place. No link is ever followed: each folder is made real before its contents come.
import * as fs from "node:fs";
import { setImmediate as breathe } from "node:timers/promises";
import { CtlError } from "../../proto/errors.ts";
import { sha256Of } from "./checksum.ts";
import { bytesOf } from "./path.ts";
import type { Counts } from "./transfer.ts";
import type { Received } from "./unpack.ts";

type Item<Kind> = Extract<Received, { kind: Kind }>;

const SMALL_BYTES = 1024 * 1024;

async function holdsTheSame({ staged, size }: Item<"file">, path: Buffer, old: fs.Stats): Promise<boolean> {
  if (old.size !== size) return false;
  if (size <= SMALL_BYTES) return fs.readFileSync(staged).equals(fs.readFileSync(path));
  return (await sha256Of(fs.createReadStream(staged))) === (await sha256Of(fs.createReadStream(path)));
}

class Installer {
  readonly #umask = process.umask();
  /** Folders are closed and dated last, the deepest first. */
  readonly lastly: (() => void)[] = [];

  constructor(
    private readonly preserve: boolean,
    private readonly spare: string,
  ) {}

  folder({ mode, mtime }: Item<"folder">, path: Buffer, old: fs.Stats | undefined): void {
    if (old?.isSymbolicLink()) fs.unlinkSync(path);
    if (!old?.isDirectory()) fs.mkdirSync(path, mode | 0o700);
    else if ((old.mode & 0o700) !== 0o700) fs.chmodSync(path, old.mode | 0o700);
    const usual = old?.isDirectory() ? old.mode : mode & ~this.#umask;
    this.lastly.push(() => {
      if (this.preserve) fs.utimesSync(path, mtime, mtime);
      if (this.preserve || (usual & 0o700) !== 0o700) fs.chmodSync(path, this.preserve ? mode : usual);
    });
  }

  /** False if it was there already. */
  link({ target, mtime }: Item<"link">, path: Buffer, old: fs.Stats | undefined): boolean {
    if (old?.isSymbolicLink() && fs.readlinkSync(path, "latin1") === target) return false;
    fs.symlinkSync(bytesOf(target), this.spare);
    if (this.preserve) fs.lutimesSync(this.spare, mtime, mtime);
    fs.renameSync(this.spare, path);
    return true;
  }

  async file(item: Item<"file">, path: Buffer, found: fs.Stats | undefined): Promise<boolean> {
    const { staged, mode, mtime } = item;
    const old = found?.isFile() ? found : undefined;
    const kept = !this.preserve || (old && (old.mode & 0o7777) === mode && old.mtimeMs === mtime.getTime());
    if (old && kept && (await holdsTheSame(item, path, old))) return false;
    if (old) fs.chownSync(staged, old.uid, old.gid);
    fs.chmodSync(staged, this.preserve ? mode : old ? old.mode & 0o777 : mode & ~this.#umask);
    if (this.preserve) fs.utimesSync(staged, mtime, mtime);
    fs.renameSync(staged, path);
    return true;
  }
}

/** `spare` is an unused temporary name. */
export async function install(items: Received[], root: string, preserve: boolean, spare: string): Promise<Counts> {
  const installer = new Installer(preserve, spare);
  const counts = { files: 0, bytes: 0, unchanged: 0 };
  for (const item of items) {
    await breathe();
    const path = bytesOf(root + item.path);
    const old = fs.lstatSync(path, { throwIfNoEntry: false });
    if (old && !old.isSymbolicLink() && old.isDirectory() !== (item.kind === "folder")) {
      throw new CtlError(`${path} is in the way of a ${item.kind}: remove it`);
    }
    if (item.kind === "folder") installer.folder(item, path, old);
    else if (item.kind === "link" ? installer.link(item, path, old) : await installer.file(item, path, old)) {
      counts.files++;
      if (item.kind === "file") counts.bytes += item.size;
    } else counts.unchanged++;
  }
  for (const step of installer.lastly.reverse()) step();
  return counts;
}
