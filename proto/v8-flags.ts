import { setFlagsFromString } from "node:v8";

const RELEASE = Number.parseInt(process.versions.v8, 10);

/**
 * V8 promises nothing about flags that are set while it runs, so this does nothing outside the releases of Node 20 to
 * 24, on which ours have been tried. V8 refuses code caches from then on.
 */
export function setV8Flags(...flags: string[]): void {
  if (RELEASE >= 11 && RELEASE <= 13) setFlagsFromString(flags.join(" "));
}

/** Has the path of a key optimised after hundreds of keys, not after many thousands. */
export function tuneForKeys(): void {
  setV8Flags(RELEASE === 11 ? "--interrupt-budget=4000" : "--invocation-count-for-turbofan=400");
}
