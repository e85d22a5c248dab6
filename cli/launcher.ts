#!/usr/bin/env node
// The executable. It runs the bundle from V8's code cache, which saves parsing and compiling it at each start.
import { readFileSync, writeFileSync } from "node:fs";
import { Script } from "node:vm";

const bundle = `${__dirname}/main.cjs`;
const cache = `${__dirname}/main.cache`;
const source = `(function (require, __filename, __dirname) {${readFileSync(bundle, "latin1")}\n})`;

function readCache(): Buffer | undefined {
  try {
    return readFileSync(cache);
  } catch {
    // Without the cache V8 compiles the source, as it does when the cache is from another Node version.
    return undefined;
  }
}

async function writeCache(): Promise<void> {
  const { setFlagsFromString } = await import("node:v8");
  setFlagsFromString("--no-lazy");
  const script = new Script(source, { filename: bundle });
  // V8 accepts a cache only under the flags with which it was written.
  setFlagsFromString("--lazy");
  writeFileSync(cache, script.createCachedData());
}

if (process.env.CTL_WRITE_CODE_CACHE) void writeCache();
else new Script(source, { filename: bundle, cachedData: readCache() }).runInThisContext()(require, bundle, __dirname);
