import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import { join, posix, resolve } from "node:path";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import type { Client } from "../client.ts";
import type { Selection } from "../targets.ts";
import { install } from "./install.ts";
import { onNode, pathOf, preamble, textOf } from "./path.ts";
import { type CopyOptions, type CopyResult, Transfer } from "./transfer.ts";
import { Unpacker } from "./unpack.ts";

export interface PullOptions extends CopyOptions {
  /** The local folder that gets `name.NODE`. It is made if it is missing. */
  dest: string;
}

/** The checksums come first, so that a file which changes before tar has read all of it does not match. */
function scriptFor(source: string): string {
  return `${preamble(source)} p=${quote(source)}
[ -e "$p" ] || [ -L "$p" ] || fail "$p: no such file or folder"
if [ -L "$p" ] && [ -e "$p" ]; then p=$(readlink -f "$p" && echo .) || exit 1; p=\${p%??}; fi
if [ -d "$p" ]; then cd "$p" || exit 1; p=.; else cd "\${p%/*}/" || exit 1; p=./\${p##*/}; fi
if command -v cksum >/dev/null; then tool=cksum; else tool=sha256sum; fi
echo $tool; find "$p" -type f -exec $tool {} + || exit 1
printf '\\0'; case $(tar --version 2>&1) in *GNU*) set -- --format=gnu --no-unquote;; *) set --; esac
tar "$@" -cf - "$p" || exit 1`;
}

function namesOf(sources: readonly string[]): Map<string, string> {
  if (sources.length === 0) throw new UsageError("name a file or folder to pull");
  const byName = new Map<string, string>();
  for (const source of new Set(sources)) {
    const name = posix.basename(posix.normalize(onNode(source)));
    if (/^\.{0,2}$/.test(name))
      throw new UsageError(`cannot name a copy after "${source}": give a path that ends in a name`);
    const other = byName.get(name);
    if (other) throw new UsageError(`${other} and ${source} would both be saved as ${textOf(name)}.NODE`);
    byName.set(name, source);
  }
  return byName;
}

/** A temporary folder that goes even if this process is killed: a shell waits for its pipe to close. */
async function withStage(dest: string, use: (stage: string) => Promise<void>): Promise<void> {
  const stage = await mkdir(dest, { recursive: true })
    .then(() => mkdtemp(join(dest, ".ctl-")))
    .catch((error: unknown) => {
      throw new UsageError(`cannot write in ${dest}: ${messageOf(error)}`);
    });
  const guard = spawn("/bin/sh", ["-c", 'read -r _; rm -rf "$0"', stage], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  try {
    await once(guard, "spawn");
    await use(stage);
  } finally {
    await rm(stage, { recursive: true, force: true });
    guard.stdin.destroy();
  }
}

/** Copies files and trees from each node to `dest/name.NODE`. Throws only if the request is wrong. */
export async function pull(
  client: Client,
  selection: string | Selection,
  sources: readonly string[],
  { dest, ...options }: PullOptions,
): Promise<CopyResult[]> {
  if (dest === "") throw new UsageError("a path cannot be empty");
  const names = namesOf(sources);
  const folder = resolve(dest);
  const transfer = new Transfer(client, selection, options);
  // Names and nodes may both hold dots: `a.b` from `c` and `a` from `b.c` are one path.
  const written = new Set<string>();
  let bytes = 0;
  const fetch = (name: string, source: string, stage: string): Promise<void> => {
    const unpackers = new Map<string, Unpacker>();
    const unpackerOf = (node: string): Unpacker => {
      const unpacker = unpackers.get(node) ?? new Unpacker(join(stage, `${unpackers.size}-`));
      unpackers.set(node, unpacker);
      return unpacker;
    };
    return transfer.step({
      words: ["ctl-pull", source],
      script: scriptFor(onNode(source)),
      output(node, data) {
        bytes += data.length;
        options.onProgress?.({ bytes, totalBytes: null });
        return unpackerOf(node).write(data);
      },
      async ended({ node, status }) {
        try {
          const items = await unpackerOf(node).finish();
          if (status !== "ok") return;
          const root = `${pathOf(folder)}/${name}.${node}`;
          if (written.has(root)) throw new CtlError(`${textOf(root)} is another node's copy`);
          written.add(root);
          transfer.count(node, await install(items, root, options.preserve === true, join(stage, `link.${node}`)));
        } catch (error) {
          // Where the node failed, its own words say more than a cut archive does.
          if (status === "ok") transfer.fail(node, messageOf(error));
        }
      },
    });
  };
  for (const [name, source] of names) await withStage(folder, (stage) => fetch(name, source, stage));
  return transfer.results;
}
