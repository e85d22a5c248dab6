// The controllers that stand by, known from their pings to the leader.
import { now } from "./clock.ts";

// They ping four times a second, between reads of the log.
const GONE_AFTER_MS = 5000;

export class Peers {
  private readonly heardAt = new Map<string, number>();

  constructor(readonly own: string) {}

  heard(name: string): void {
    if (name) this.heardAt.set(name, now());
  }

  standbys(): string[] {
    for (const [name, at] of this.heardAt) if (now() - at > GONE_AFTER_MS) this.heardAt.delete(name);
    return [...this.heardAt.keys()].sort();
  }
}
