// npm's `prepare`: builds all that the package ships, for `npm pack` and for an install from git or from a folder.
import { realpathSync } from "node:fs";
import { fileURLToPath } from "node:url";

const { INIT_CWD = ".", npm_command: command, npm_config_global: global } = process.env;
const root = realpathSync(fileURLToPath(new URL("..", import.meta.url)));
// npm also calls this after it has fetched a clone's own dependencies. Whatever follows that builds for itself.
const onlyFetching = ["ci", "install"].includes(command) && global !== "true" && realpathSync(INIT_CWD) === root;

if (!onlyFetching) {
  // These are meant for the outer install, and would mislead the `npm ci` that fetches the build tools.
  for (const name of ["global", "prefix", "dry_run"]) delete process.env[`npm_config_${name}`];
  await import("./prepare.js");
  await import("./declarations.js");
}
