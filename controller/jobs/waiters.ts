import { addTo, removeFrom } from "./table.ts";

/** Long polls. Each is woken through its keys, and never looks on its own. */
export class Waiters<Key> {
  private readonly checks = new Map<Key, Set<() => void>>();

  until(keys: readonly Key[], isDone: () => boolean, patienceMs: number): Promise<void> {
    if (patienceMs <= 0 || isDone()) return Promise.resolve();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        for (const key of keys) removeFrom(this.checks, key, check);
        resolve();
      };
      const check = (): void => (isDone() ? finish() : undefined);
      const timer = setTimeout(finish, patienceMs).unref();
      for (const key of keys) addTo(this.checks, key, check);
    });
  }

  wake(key: Key): void {
    for (const check of this.checks.get(key) ?? []) check();
  }
}
