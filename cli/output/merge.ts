import { type Display, NEWLINE } from "./display.ts";
import { Capture, Store } from "./store.ts";

/**
 * Shows each node's standard error after its standard output. The order in which two pipes are read is chance, and
 * would tell equal nodes apart.
 */
export function withErrorsMerged(display: Display): Display {
  const store = new Store();
  const errors = new Map<number, Capture>();
  const midLine = new Set<number>();
  return {
    output(event) {
      const { rank, stream, data } = event;
      if (stream === "stdout") {
        if (data.at(-1) === NEWLINE) midLine.delete(rank);
        else midLine.add(rank);
        return display.output(event);
      }
      const capture = errors.get(rank) ?? new Capture(store);
      errors.set(rank, capture);
      return capture.append(data);
    },
    async ended(result) {
      const { node, rank } = result;
      const pass = (data: Buffer): Promise<void> =>
        display.output({ type: "output", node, rank, stream: "stdout", data });
      const held = await errors.get(rank)?.seal();
      errors.delete(rank);
      if (midLine.delete(rank) && held) await pass(Buffer.of(NEWLINE));
      for await (const bytes of store.read(held)) await pass(bytes);
      await display.ended(result);
    },
    finish: async () => display.finish?.(),
    close: async () => void (await Promise.all([store.close(), display.close?.()])),
  };
}
