// The executable. It loads only the pieces that the command needs, each from V8's code cache, not from its source.
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { Script } from "node:vm";
import { readCache } from "./code-cache.ts";
import { restoreStartState } from "./start-state.ts";

/** Bounds the cost of renewals that fail, and of two Nodes that share one installation. */
const RENEWAL_GAP_MS = 10 * 60_000;
const RENEWAL_LIMIT_MS = 30_000;

const pieces = `${__dirname}/pieces`;
type Definition = (piece: { exports: unknown }, load: (name: string) => unknown, file: string, folder: string) => void;

const definitions: Record<string, Definition> = {};
const loaded = new Map<string, { exports: unknown }>();

/** Compiles all pieces for this Node, which takes half a second. Says whether it did. */
function renewCaches(): boolean {
  // Not for the compiler's own rehearsal. And only the owner: root must leave nothing in another account's folder.
  if (require.main !== module || statSync(pieces).uid !== process.geteuid?.()) return false;
  const stamp = `${__dirname}/compiled`;
  try {
    if (Math.abs(Date.now() - (statSync(stamp, { throwIfNoEntry: false })?.mtimeMs ?? 0)) < RENEWAL_GAP_MS)
      return false;
    writeFileSync(stamp, `${process.version}\n`);
  } catch {
    // The disk is read-only or full. ctl works without caches.
    return false;
  }
  const { spawnSync }: typeof import("node:child_process") = require("node:child_process");
  // NODE_OPTIONS may hold V8 flags, and the caches would then suit no command without them.
  const env = { ...process.env, NODE_OPTIONS: undefined };
  const options = { env, stdio: "ignore", timeout: RENEWAL_LIMIT_MS, killSignal: "SIGKILL" } as const;
  return spawnSync(process.execPath, [`${pieces}/compile.cjs`], options).status === 0;
}

/** `mayRenew` is for the start alone: later, a daemon has work that cannot wait. */
function readDefinitions(name: string, mayRenew = false): void {
  const filename = pieces + name.slice(1);
  const source = readFileSync(filename);
  const cachedData =
    readCache(filename, source) ?? (mayRenew && renewCaches() ? readCache(filename, source) : undefined);
  // The build leaves only ASCII, and each file is an object of definitions.
  Object.assign(definitions, new Script(source.toString("latin1"), { filename, cachedData }).runInThisContext());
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

restoreStartState();
const first = process.argv[2] === "run" ? ["./parse.pack.js", "./run.pack.js"] : ["./main.js"];
for (const name of first) readDefinitions(name, true);
load("./main.js");
