import type { Exchange } from "../messages/exchange.ts";
import type { Transport } from "../transport.ts";
import { type Route, ShellProcess } from "./process.ts";

export interface ShellOptions {
  /** At most this many nodes are in progress, over all calls of `start`. */
  limit?: number;
  /** Tells the user of a signal or a size that did not reach a command. */
  notice?: (message: string) => void;
}

const LIMIT = 64;

/** Runs processes through the nodes' shells. The route is usually a `Dialer`, which the caller closes. */
export function shellTransport(
  route: Route,
  { limit = LIMIT, notice = process.emitWarning }: ShellOptions = {},
): Transport {
  const waiting = new Set<ShellProcess>();
  const running = new Set<ShellProcess>();

  function advance(): void {
    for (const process of waiting) {
      if (running.size >= limit) return;
      waiting.delete(process);
      running.add(process);
      void process.run();
    }
  }

  function heldBack(exchange: Exchange): number {
    const ofRun = (set: Set<ShellProcess>): number => [...set].filter((one) => one.launch.messages === exchange).length;
    // A slot that another run holds will come free.
    return waiting.size > 0 && ofRun(running) >= limit ? ofRun(waiting) : 0;
  }

  return {
    start(targets, launch) {
      launch.messages?.queues.add(heldBack);
      const processes = new Set<ShellProcess>();
      for (const target of targets) {
        const process = new ShellProcess(route, target, launch, notice, () => {
          processes.delete(process);
          waiting.delete(process);
          // Not at once: a stop that is under way must first reach those that wait.
          if (running.delete(process)) queueMicrotask(advance);
        });
        processes.add(process);
        waiting.add(process);
      }
      queueMicrotask(advance);
      const each = (action: (process: ShellProcess) => void): void => {
        for (const process of processes) action(process);
      };
      return {
        signal: (name) => each((process) => process.signal(name)),
        kill: () => each((process) => process.kill()),
        resize: (columns, rows) => each((process) => process.resize(columns, rows)),
        hangUp: () => each((process) => process.hangUp()),
      };
    },
  };
}
