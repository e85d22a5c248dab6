// V8's code cache for each piece of the executable. V8 checks little of a cache before it runs it: it takes one from
// any Node with the same V8 number, for any source of the same length, damaged or not, and then crashes or runs the
// wrong code. So each file ends with a digest of the Node, the source and the cache. V8 does check its own flags.
import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync, readFileSync, readSync, writeFileSync } from "node:fs";

const DIGEST_BYTES = 20;
/** Enough of an executable for the sizes of its segments and the linker's build id. */
const HEADER_BYTES = 4096;

let thisNode: Buffer | undefined;

/** Tells builds of one version apart, and is the same for a copy of Node on another machine. */
function identifyNode(): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  const fd = openSync(process.execPath, "r");
  try {
    readSync(fd, header);
    const { size, mtimeMs } = fstatSync(fd);
    // Where V8 is in a shared library, the executable is a stub that may be the same in every build but for its date.
    const date = Reflect.get(process.config.variables, "node_shared") ? mtimeMs : 0;
    return Buffer.concat([header, Buffer.from(JSON.stringify([process.arch, process.versions, size, date]))]);
  } finally {
    closeSync(fd);
  }
}

function digestOf(source: Buffer, cache: Buffer): Buffer {
  thisNode ??= identifyNode();
  // The digest guards against accidents only, and this one is the quickest.
  return createHash("sha1").update(thisNode).update(source).update(cache).digest();
}

/** The cache of `file`, if it is whole and this very Node wrote it for this very source. */
export function readCache(file: string, source: Buffer): Buffer | undefined {
  try {
    const stored = readFileSync(`${file}.cache`);
    const cache = stored.subarray(0, -DIGEST_BYTES);
    return digestOf(source, cache).equals(stored.subarray(-DIGEST_BYTES)) ? cache : undefined;
  } catch {
    // Without a cache V8 compiles the source.
    return undefined;
  }
}

/** Needs no sync and no rename, since a reader refuses what is half written. */
export function writeCache(file: string, source: Buffer, cache: Buffer): void {
  writeFileSync(`${file}.cache`, Buffer.concat([cache, digestOf(source, cache)]));
}
