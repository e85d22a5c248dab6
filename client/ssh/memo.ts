import { statSync } from "node:fs";
import { codeOf } from "../../proto/errors.ts";

/** The value kept under `key`, which is made on first use. */
export function remembered<Key, Value>(kept: Map<Key, Value>, key: Key, make: () => Value): Value {
  const known = kept.get(key);
  if (known !== undefined) return known;
  const made = make();
  kept.set(key, made);
  return made;
}

/** The error says that nothing is there for us. Any other, such as too many open files, says nothing about the path. */
export function isAbsence(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "EISDIR", "EACCES", "EPERM", "ELOOP", "ENAMETOOLONG"].includes(codeOf(error) ?? "");
}

function versionOf(path: string): string {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) return "missing";
    // A pipe, as from `-F <(...)`, can be read only once.
    return stats.isFile() || stats.isDirectory() ? `${stats.ino} ${stats.size} ${stats.ctimeMs}` : "stream";
  } catch (error) {
    return codeOf(error) ?? "failed";
  }
}

/** Called with each file or folder that a value depends on, before that is read. */
export type Watch = (path: string) => void;

/** Values made from files. Each is made again once one of its files has changed, and a failure is not kept. */
export class FileCache<Value> {
  readonly #kept = new Map<string, { value: Value; versions: Map<string, string> }>();
  /** One look at the files serves a whole loop over the nodes. */
  readonly #checked = new Set<string>();

  constructor(private readonly read: (key: string, watch: Watch) => Value) {}

  get(key: string): Value {
    let kept = this.#kept.get(key);
    if (kept && this.#checked.has(key)) return kept.value;
    if (!kept || [...kept.versions].some(([path, version]) => versionOf(path) !== version)) {
      const versions = new Map<string, string>();
      kept = { value: this.read(key, (path) => versions.set(path, versionOf(path))), versions };
      this.#kept.set(key, kept);
    }
    if (this.#checked.size === 0) queueMicrotask(() => this.#checked.clear());
    this.#checked.add(key);
    return kept.value;
  }

  /** The caller has changed the file at `path`, and its value alike. */
  wrote(path: string): void {
    this.#kept.get(path)?.versions.set(path, versionOf(path));
  }
}
