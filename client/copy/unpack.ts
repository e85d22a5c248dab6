// A node's answer to a pull: its checksums, a NUL, and a tar archive. None of it is trusted, so no name in it is used
// on disk here: contents go to numbered files.
import { closeSync, copyFileSync, openSync, writeFileSync } from "node:fs";
import { posix } from "node:path";
import { extract } from "tar-stream";
import { CtlError, messageOf } from "../../proto/errors.ts";
import { checksum, type SumTool } from "./checksum.ts";
import { textOf } from "./path.ts";

/** `path` is empty for the source itself, and otherwise like `/a/b`, below a folder that came earlier. */
export type Received = { path: string; mode: number; mtime: Date } & (
  | { kind: "folder" }
  | { kind: "file"; staged: string; size: number }
  | { kind: "link"; target: string }
);

interface Header {
  name: string;
  type?: string | null;
  linkname?: string | null;
  mode?: number;
  mtime?: Date;
}

const MAX_LIST_BYTES = 256 * 1024 * 1024;
const MAX_ENTRIES = 2_000_000;

const refusal = (name: string, why: string): Error =>
  new CtlError(`refused ${JSON.stringify(textOf(name).slice(0, 200))} from the node: ${why}`);

export class Unpacker {
  readonly #received = new Map<string, Received>();
  readonly #archive = extract({ filenameEncoding: "latin1" });
  readonly #reading: Promise<void>;
  #list: string | undefined = "";
  #sums = new Set<string>();
  #tool: SumTool = "cksum";
  /** The archive's name for the source. */
  #root: string | undefined;
  #failure: string | undefined;
  #wake = (): void => {};

  /** Staged files are named `prefix` and a number. */
  constructor(private readonly prefix: string) {
    this.#archive.on("drain", () => this.#wake());
    this.#reading = this.#read().catch((error: unknown) => this.#fail(messageOf(error)));
  }

  async write(bytes: Uint8Array): Promise<void> {
    if (this.#failure) return;
    const data = this.#afterList(Buffer.from(bytes));
    if (data.length === 0 || this.#archive.write(data)) return;
    await new Promise<void>((resolve) => {
      this.#wake = resolve;
    });
  }

  async finish(): Promise<Received[]> {
    this.#archive.end(undefined);
    await this.#reading;
    if (this.#failure) throw new CtlError(this.#failure);
    if (this.#received.size === 0) throw new CtlError("the node sent nothing");
    return [...this.#received.values()];
  }

  #fail(reason: string): void {
    this.#failure ??= reason;
    this.#archive.destroy();
    this.#wake();
  }

  #afterList(data: Buffer): Buffer {
    if (this.#list === undefined) return data;
    const end = data.indexOf(0);
    this.#list += data.toString("latin1", 0, end < 0 ? data.length : end);
    if (this.#list.length > MAX_LIST_BYTES) this.#fail("the node's list of checksums is too long");
    if (end < 0 || this.#failure) return Buffer.alloc(0);
    if (this.#list.startsWith("sha256sum\n")) this.#tool = "sha256sum";
    // Tools differ in how they print odd names, so a file is right if its sum is anywhere in the list.
    this.#sums = new Set(this.#list.match(/(?<=^\\?)([\da-f]{64}|\d+ \d+)(?= )/gm));
    this.#list = undefined;
    return data.subarray(end + 1);
  }

  async #read(): Promise<void> {
    for await (const member of this.#archive) {
      if (this.#received.size === MAX_ENTRIES) throw new CtlError(`a source may hold ${MAX_ENTRIES} files at most`);
      const received = await this.#take(member.header, member);
      this.#received.set(received.path, received);
      member.resume();
    }
  }

  #pathOf(name: string): string {
    const trimmed = name.replace(/\/$/, "").replace(/^\.\//, "");
    if (name.includes("\0") || (trimmed !== "." && trimmed.split("/").some((part) => /^\.{0,2}$/.test(part)))) {
      throw refusal(name, "it leads out of the destination");
    }
    this.#root ??= trimmed;
    if (trimmed === this.#root) return "";
    if (this.#root !== ".") throw refusal(name, "it was not asked for");
    return `/${trimmed}`;
  }

  async #take(header: Header, content: AsyncIterable<unknown>): Promise<Received> {
    const { name, type, linkname, mode = 0o600, mtime = new Date() } = header;
    const path = this.#pathOf(name);
    if (this.#received.has(path)) throw refusal(name, "it came twice");
    if (path && this.#received.get(posix.dirname(path).replace(/^\/$/, ""))?.kind !== "folder") {
      throw refusal(name, "it is not in a folder that the node sent");
    }
    const common = { path, mode: mode & 0o777, mtime };
    const staged = `${this.prefix}${this.#received.size}`;
    if (type === "directory") return { ...common, kind: "folder" };
    if (type === "symlink" && linkname) return { ...common, kind: "link", target: linkname };
    if (type === "file") return { ...common, kind: "file", staged, size: await this.#store(name, staged, content) };
    if (type !== "link") throw refusal(name, "it is not a file, folder or link");
    const original = this.#received.get(this.#pathOf(linkname ?? ""));
    if (original?.kind === "link") return { ...original, path };
    if (original?.kind !== "file") throw refusal(name, "it is a hard link to a file that the node did not send");
    copyFileSync(original.staged, staged);
    return { ...original, path, staged };
  }

  async #store(name: string, staged: string, content: AsyncIterable<unknown>): Promise<number> {
    const sum = checksum(this.#tool);
    const fd = openSync(staged, "wx", 0o600);
    let size = 0;
    try {
      for await (const piece of content) {
        if (!(piece instanceof Uint8Array)) continue;
        sum.update(piece);
        writeFileSync(fd, piece);
        size += piece.length;
      }
    } finally {
      closeSync(fd);
    }
    if (this.#sums.has(sum.digest())) return size;
    throw new CtlError(`${textOf(name)} has the wrong checksum: it changed while it was being read, or was damaged`);
  }
}
