// Free space, for `minfree`. `df` measures it, because a hung mount would hold one of Node's four threads for ever.
import { setTimeout as delay } from "node:timers/promises";

// A report waits this long for fresh figures, and then takes the previous ones.
const PATIENCE_MS = 1000;
const HUNG_MS = 10_000;

async function askDf(path: string): Promise<number | undefined> {
  const { execFile } = await import("node:child_process");
  return new Promise((resolve) => {
    execFile("df", ["-Pk", "--", path], { cwd: "/", env: { PATH: process.env.PATH } }, (error, text) => {
      const [, kibibytes, mount] = / (-?\d+) +(?:\d+%|-) +(\/.*)$/m.exec(text) ?? [];
      // For a device that is not mounted, df describes the folder that holds its name.
      const unmounted = mount === "/dev" && path !== mount;
      resolve(error || !kibibytes || unmounted ? undefined : Math.max(Number(kibibytes), 0) * 1024);
    });
  });
}

export class FreeDisk {
  #paths: readonly string[] = [];
  readonly #bytes = new Map<string, number | undefined>();
  /** When each `df` that is still running began. A path never has two. */
  readonly #asked = new Map<string, number>();

  /** Returns whether any path is new. */
  watch(paths: readonly string[]): boolean {
    const added = paths.some((path) => !this.#paths.includes(path));
    for (const path of this.#bytes.keys()) if (!paths.includes(path)) this.#bytes.delete(path);
    this.#paths = paths;
    return added;
  }

  /** Leaves out what cannot be measured. */
  async read(): Promise<Record<string, number>> {
    const fresh = this.#paths.filter((path) => !this.#asked.has(path)).map((path) => this.#measure(path));
    if (fresh.length > 0) await Promise.race([Promise.allSettled(fresh), delay(PATIENCE_MS)]);
    const now = performance.now();
    const known = this.#paths.flatMap((path): [string, number][] => {
      const bytes = this.#bytes.get(path);
      return bytes === undefined || now - (this.#asked.get(path) ?? now) > HUNG_MS ? [] : [[path, bytes]];
    });
    return Object.fromEntries(known);
  }

  async #measure(path: string): Promise<void> {
    this.#asked.set(path, performance.now());
    // A path that no program can be given, or a fork that fails, gives no figure.
    this.#bytes.set(path, await askDf(path).catch(() => undefined));
    this.#asked.delete(path);
  }
}
