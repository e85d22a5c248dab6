// The rhythm of a run, on which client and agents must agree.

/** Silence is counted in ticks of a timer, not by a clock, so time spent suspended is not held against the peer. */
export const TICK_MS = 1000;

/** Ticks between heartbeats: a client hears about 1,000 a second at most, however many nodes run. */
export function ticksPerBeat(size: number): number {
  return Math.max(1, Math.ceil(size / 1000));
}

export const MIN_WINDOW = 16 * 1024;
export const MAX_WINDOW = 2 * 1024 * 1024;

/** Bytes in flight per node. All windows together stay below what the broker queues for one connection. */
export function windowFor(size: number): number {
  return Math.min(MAX_WINDOW, Math.max(MIN_WINDOW, Math.floor((32 * 1024 * 1024) / size)));
}

export const MAX_RELAY_WINDOW = 8 * 1024 * 1024;
/** How many nodes one node passes frames on to. */
export const RELAY_BRANCHES = 2;

/** Enough to keep every level of a tree busy, and bounded for the broker should all nodes fall back on it. */
export function relayWindowFor(size: number): number {
  return Math.min(MAX_RELAY_WINDOW, Math.max(MIN_WINDOW, Math.floor((256 * 1024 * 1024) / size)));
}

/** A quarter of a window keeps several chunks in flight. */
export function chunkLimit(window: number): number {
  return Math.floor(window / 4);
}

/** An agent remembers a run's id for at least this long, so "never started" is true of any run younger than it. */
export const REMEMBER_MS = 10 * 60_000;

/** How long a client that announced its suspension (Ctrl-Z) is waited for. */
export const PAUSE_MS = 24 * 3600_000;
