#!/usr/bin/env node
// The executable. It loads only the pieces that the command needs, each from V8's code cache, not from its source.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { Script } from "node:vm";

const pieces = `${__dirname}/pieces`;
type Definition = (piece: { exports: unknown }, load: (name: string) => unknown, file: string, folder: string) => void;

const definitions: Record<string, Definition> = {};
const loaded = new Map<string, { exports: unknown }>();

function compile(file: string, cachedData?: Buffer): Script {
  // The build leaves only ASCII, and each file is an object of definitions.
  return new Script(readFileSync(file, "latin1"), { filename: file, cachedData });
}

function readCache(file: string): Buffer | undefined {
  try {
    return readFileSync(`${file}.cache`);
  } catch {
    // Without the cache V8 compiles the source, as it does when the cache is from another Node version.
    return undefined;
  }
}

function readDefinitions(name: string): void {
  const file = pieces + name.slice(1);
  Object.assign(definitions, compile(file, readCache(file)).runInThisContext());
}

function load(name: string): unknown {
  if (!name.startsWith("./")) return require(name);
  let piece = loaded.get(name);
  if (!piece) {
    piece = { exports: {} };
    loaded.set(name, piece);
    if (!definitions[name]) readDefinitions(name);
    definitions[name]?.(piece, load, __filename, __dirname);
  }
  return piece.exports;
}

/** All functions are compiled ahead, except in the piece `mostlyUnused`. */
async function writeCaches(mostlyUnused: string): Promise<void> {
  const { setFlagsFromString } = await import("node:v8");
  for (const name of readdirSync(pieces).filter((name) => name.endsWith(".js"))) {
    if (name !== mostlyUnused) setFlagsFromString("--no-lazy");
    const script = compile(`${pieces}/${name}`);
    // V8 accepts a cache only under the flags with which it was written.
    setFlagsFromString("--lazy");
    writeFileSync(`${pieces}/${name}.cache`, script.createCachedData());
  }
}

if (process.env.CTL_WRITE_CODE_CACHE) void writeCaches(process.env.CTL_WRITE_CODE_CACHE);
else {
  if (process.argv[2] === "run") readDefinitions("./run.pack.js");
  load("./main.js");
}
