import type { Connection } from "../bus/connection.ts";

const POLL_MS = 1000;

export interface WatchObserver {
  /** Whether the broker is connected. Told again and again. */
  link(up: boolean): void;
  restarted(): void;
}

/**
 * Tells what a run keeps to itself: that the broker is away, and that the agent is another by now, which a run is slow to
 * conclude because it cannot be repeated. The result stops the watch.
 */
export function watchAgent(connection: Connection, node: string, observer: WatchObserver): () => void {
  let first: string | undefined;
  let asking = false;
  let stopped = false;
  const look = async (): Promise<void> => {
    observer.link(connection.link.connected);
    if (asking || !connection.link.connected) return;
    asking = true;
    // Without a controller nothing can be learnt, and the run needs none.
    const instance = (await connection.locate([node]).catch(() => undefined))?.locations[0]?.instance;
    asking = false;
    first ||= instance;
    if (!stopped && instance && instance !== first) observer.restarted();
  };
  const timer = setInterval(look, POLL_MS);
  void look();
  return () => {
    stopped = true;
    clearInterval(timer);
  };
}
