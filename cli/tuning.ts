import { setFlagsFromString } from "node:v8";

// V8 promises nothing about flags that are set while it runs, so these are the releases that they have been tried on:
// those of Node 20 to 24.
const TRIED = /^1[123]\./;

/**
 * V8 waits for a function's eighth call or so before it remembers where its properties are. A daemon's code runs
 * seldom, and somebody waits for it each time. V8 refuses code caches from here on, so call this once all is loaded.
 */
export function tuneForRareWork(): void {
  if (TRIED.test(process.versions.v8)) setFlagsFromString("--no-lazy-feedback-allocation");
}
