// Writes V8's code cache beside each piece. A function that is not in the cache is compiled at its first call, and
// one that is costs a little at every load.
const { readdirSync, readFileSync, writeFileSync } = require("node:fs");
const { resolve } = require("node:path");
const { setFlagsFromString } = require("node:v8");
const vm = require("node:vm");

// Of the piece `unused` a command calls next to nothing, and of the pack `rehearsed` what the rehearsal calls.
const [executable, unused, rehearsed] = process.argv.splice(2);
const REHEARSAL = ["run", "n1,n[2-3]", "--via", "local", "--dry-run", "--", "true"];
const folder = resolve(executable, "../pieces");

for (const name of readdirSync(folder).filter((name) => name.endsWith(".js") && name !== rehearsed)) {
  const filename = `${folder}/${name}`;
  if (name !== unused) setFlagsFromString("--no-lazy");
  const script = new vm.Script(readFileSync(filename, "latin1"), { filename });
  // V8 accepts a cache only under the flags with which it was written.
  setFlagsFromString("--lazy");
  writeFileSync(`${filename}.cache`, script.createCachedData());
}

vm.Script = class extends vm.Script {
  constructor(source, options) {
    super(source, options);
    const { filename } = options;
    if (!filename.endsWith(rehearsed)) return;
    process.on("exit", () => writeFileSync(`${filename}.cache`, this.createCachedData()));
  }
};
// No cluster is configured there.
process.env.CTL_HOME = folder;
process.argv.push(...REHEARSAL);
require(resolve(executable));
