// What has become of an attempt, when the keeper cannot be asked. The journal is read in its place.
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { monotonicNow } from "../clock.ts";
import type { Held, Keeper } from "../keeper/client.ts";
import { Family } from "../keeper/family.ts";
import { FILES } from "../keeper/folder.ts";
import { toHeld } from "../keeper/held.ts";
import { type JournalContents, readJournal } from "../keeper/journal-format.ts";

// Hundreds of attempts may be in doubt at once, and a journal may have megabytes.
const REUSE_MS = 1000;

/** The starts that this agent has handed to the keeper. */
export class Handovers {
  /** By attempt, until the keeper has told of it: when it must be on record, by `monotonicNow()`. */
  readonly #deadlines = new Map<string, number>();
  #hasListed = false;
  #journal: { readAt: number; contents: JournalContents } | undefined;

  add(attempt: string, recordBy: number): void {
    this.#deadlines.set(attempt, recordBy);
  }

  answered(attempt: string): void {
    this.#deadlines.delete(attempt);
    this.#journal = undefined;
  }

  /** It has been declined, which changes nothing in the journal. */
  drop(attempt: string): void {
    this.#deadlines.delete(attempt);
  }

  isUnanswered(attempt: string): boolean {
    return this.#deadlines.has(attempt);
  }

  /** The keeper has answered this agent, so it has read all that earlier agents sent. */
  listed(): void {
    this.#hasListed = true;
  }

  /**
   * Gives its record if it has ended. `isFirst`: no agent has had an order for it before this one.
   * With `kill`, one that runs is ended as that of a dead keeper would be.
   */
  async findOut(
    keeper: Keeper,
    attempt: string,
    { isFirst, kill }: { isFirst: boolean; kill: boolean },
  ): Promise<Held | "never started" | "unknown"> {
    const deadline = this.#deadlines.get(attempt);
    if (deadline === undefined && isFirst) return "never started";
    if (!this.#hasListed || (deadline !== undefined && !keeper.keepsDeadlines)) return "unknown";
    while (deadline !== undefined && monotonicNow() <= deadline) await delay(deadline - monotonicNow() + 1);
    const { records, isWhole } = this.#read(keeper.folder, deadline ?? 0);
    const record = records.get(attempt);
    if (!record) return isWhole ? "never started" : "unknown";
    const held = toHeld(record);
    if (held.state === "ended") return held;
    if (!kill) return "unknown";
    // For when it goes on: only the keeper can find a process that has cleared its environment.
    keeper.kill(attempt).catch(() => {});
    await new Family(record.key).end();
    return { ...held, state: "lost" };
  }

  #read(folder: string, notBefore: number): JournalContents {
    const readAt = monotonicNow();
    if (!this.#journal || this.#journal.readAt <= Math.max(notBefore, readAt - REUSE_MS)) {
      this.#journal = { readAt, contents: readJournal(join(folder, FILES.journal)) };
    }
    return this.#journal.contents;
  }
}
