import { messageOf, UsageError } from "../../proto/errors.ts";
import { parseCount } from "../../proto/quantities.ts";

const MOST = 64;

/** From texts such as `gpu=4,fpga=1`. Names are lower-cased. */
export function parseResources(texts: readonly string[]): Record<string, number> {
  const counts = new Map<string, number>();
  for (const pair of texts.flatMap((text) => text.split(/[\s,]+/)).filter(Boolean)) {
    try {
      const [, name, count = ""] = /^([a-z][\w.-]{0,63})=(.*)$/.exec(pair.toLowerCase()) ?? [];
      if (!name) throw new Error("write NAME=COUNT, as in gpu=4");
      if (name === "cpus" || name === "memory") throw new Error(`${name} is measured, not declared`);
      if (counts.has(name)) throw new Error(`${name} is declared twice`);
      if (counts.size === MOST) throw new Error(`a node may declare at most ${MOST}`);
      counts.set(name, parseCount(count));
    } catch (error) {
      throw new UsageError(`bad resource ${JSON.stringify(pair.slice(0, 100))}: ${messageOf(error)}`);
    }
  }
  return Object.fromEntries(counts);
}
