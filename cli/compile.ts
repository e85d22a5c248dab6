// Writes V8's code cache beside each piece: after a build, and when the launcher finds that Node has changed.
// A function that is not in the cache is compiled at its first call, and one that is costs a little at every load.
import { readdirSync, readFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import vm from "node:vm";
import { writeCache } from "./code-cache.ts";

/** Set by the build: the piece of which a command calls next to nothing. */
declare const RARELY_CALLED: string;
/** Of this pack a command calls about what the rehearsal calls. */
const REHEARSED = "parse.pack.js";
const REHEARSAL = ["run", "n1,n[2-3]", "--via", "local", "--dry-run", "--", "true"];
/** A start reads these first, and renews the caches if they are bad. Written last, they show a compilation cut short. */
const FIRST_READ = [REHEARSED, "main.js"];

function compile(name: string): void {
  const filename = `${__dirname}/${name}`;
  const source = readFileSync(filename);
  if (name !== RARELY_CALLED) setFlagsFromString("--no-lazy");
  const script = new vm.Script(source.toString("latin1"), { filename });
  // V8 accepts a cache only under the flags with which it was written.
  setFlagsFromString("--lazy");
  writeCache(filename, source, script.createCachedData());
}

// Every account that can run ctl must be able to read its caches.
process.umask(0o022);
for (const name of readdirSync(__dirname)) if (name.endsWith(".js") && !FIRST_READ.includes(name)) compile(name);

vm.Script = class extends vm.Script {
  constructor(source: string, options: vm.ScriptOptions) {
    super(source, options);
    const { filename } = options;
    if (!filename?.endsWith(REHEARSED)) return;
    process.on("exit", () => {
      writeCache(filename, readFileSync(filename), this.createCachedData());
      compile("main.js");
    });
  }
};
// No cluster is configured there.
process.env.CTL_HOME = __dirname;
process.argv.push(...REHEARSAL);
require(`${__dirname}/../ctl.cjs`);
