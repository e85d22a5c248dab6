#!/usr/bin/env node
// The executable. It loads only the pieces that the command needs, each from V8's code cache, not from its source.
import { readFileSync } from "node:fs";
import { Script } from "node:vm";

const pieces = `${__dirname}/pieces`;
type Definition = (piece: { exports: unknown }, load: (name: string) => unknown, file: string, folder: string) => void;

const definitions: Record<string, Definition> = {};
const loaded = new Map<string, { exports: unknown }>();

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
  // The build leaves only ASCII, and each file is an object of definitions.
  const script = new Script(readFileSync(file, "latin1"), { filename: file, cachedData: readCache(file) });
  Object.assign(definitions, script.runInThisContext());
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

if (process.argv[2] === "run") for (const pack of ["parse", "run"]) readDefinitions(`./${pack}.pack.js`);
load("./main.js");
