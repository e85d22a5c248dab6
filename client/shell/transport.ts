import type { Transport } from "../transport.ts";
import { type Route, ShellProcess } from "./process.ts";

export interface ShellOptions {
  /** Tells the user of a signal or a size that did not reach a command. */
  notice?: (message: string) => void;
}

/** Runs processes through the nodes' shells. The route is usually a `Dialer`, which the caller closes. */
export function shellTransport(route: Route, { notice = process.emitWarning }: ShellOptions = {}): Transport {
  return {
    start(targets, launch) {
      const processes = new Set<ShellProcess>();
      const each = (action: (process: ShellProcess) => void): void => {
        for (const process of processes) action(process);
      };
      const withdraw = (): void => each((process) => process.withdraw());
      for (const target of targets) {
        const process = new ShellProcess(route, target, launch, notice, () => {
          processes.delete(process);
          if (processes.size === 0) launch.halted?.removeEventListener("abort", withdraw);
        });
        processes.add(process);
      }
      launch.halted?.addEventListener("abort", withdraw);
      queueMicrotask(() => (launch.halted?.aborted ? withdraw() : each((process) => void process.run())));
      return {
        signal: (name) => each((process) => process.signal(name)),
        kill: () => each((process) => process.kill()),
        resize: (columns, rows) => each((process) => process.resize(columns, rows)),
        hangUp: () => each((process) => process.hangUp()),
      };
    },
  };
}
