import type { wire } from "../../proto/messages.ts";
import type { startProcess } from "../process/start.ts";

/** What serves a dispatch that asks for samples. An agent that nobody watches never loads it. */
export function watchFor({ spec }: wire.Dispatch): typeof startProcess | undefined {
  return spec?.watch ? async (...call) => (await import("./watch.ts")).startWatch(...call) : undefined;
}
