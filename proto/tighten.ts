import { wire } from "./messages.ts";

export interface Bounds {
  nice?: number | null | undefined;
  limits: readonly wire.Limit[];
}

/** The higher nice value, and the lower of each limit. */
export function tighten(own: Bounds, queue: Bounds): { nice: number | undefined; limits: wire.Limit[] } {
  const limits = new Map(own.limits.map((limit) => [limit.resource, limit]));
  for (const limit of queue.limits) {
    const { resource, soft, hard } = limits.get(limit.resource) ?? limit;
    limits.set(
      resource,
      new wire.Limit({ resource, soft: Math.min(soft, limit.soft), hard: Math.min(hard, limit.hard) }),
    );
  }
  const nice = typeof queue.nice === "number" ? Math.max(own.nice ?? 0, queue.nice) : (own.nice ?? undefined);
  return { nice, limits: [...limits.values()] };
}
