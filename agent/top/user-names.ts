import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";

// A slow directory service holds a sample up this long; its answer serves the later ones.
const WAIT_MS = 1000;
const LOOKUP_LIMIT_MS = 30_000;

function localEntries(): string {
  try {
    return readFileSync("/etc/passwd", "utf8");
  } catch {
    // Numbers will do.
    return "";
  }
}

/** Account names by uid, as `ps` finds them. */
export class UserNames {
  readonly #names = new Map<number, string>([[0, "root"]]);

  async learn(uids: number[]): Promise<void> {
    const unknown = [...new Set(uids)].filter((uid) => !this.#names.has(uid));
    if (unknown.length === 0) return;
    for (const uid of unknown) this.#names.set(uid, String(uid));
    const lookup = new Promise<void>((resolve) => {
      // getent fails if one uid has no name, and still prints the others. A number will do for the rest.
      execFile("getent", ["passwd", ...unknown.map(String)], { timeout: LOOKUP_LIMIT_MS }, (error, found) => {
        // Busybox has no getent.
        const entries = error?.code === "ENOENT" ? localEntries() : found;
        for (const [, name = "", uid] of entries.matchAll(/^([^:\n]+):[^:\n]*:(\d+):/gm))
          this.#names.set(Number(uid), name);
        resolve();
      });
    });
    await Promise.race([lookup, delay(WAIT_MS, undefined, { ref: false })]);
  }

  of(uid: number | undefined): string {
    return uid === undefined ? "?" : (this.#names.get(uid) ?? String(uid));
  }
}
