// `npm start`: runs a command on a group of nodes in a throwaway cluster on this machine.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const executable = fileURLToPath(new URL("../dist/ctl.cjs", import.meta.url));
const home = mkdtempSync(join(tmpdir(), "ctl-demo-"));

const UP = ["dev", "up", "oss[1-4],mds1", "--group", "oss=oss[1-4]", "--group", "mds=mds1"];
const STEPS = [
  UP,
  ["run", "@oss", "-b", "--", "uname", "-sr"],
  ["run", "@oss,@mds", "--", 'echo "rank $CTL_RANK of $CTL_SIZE"'],
];

function shown(args) {
  return ["ctl", ...args.map((word) => (/^[\w@,=-]+$/.test(word) ? word : `'${word}'`))].join(" ");
}

function ctl(args) {
  console.log(`\n$ ${shown(args)}`);
  const options = { stdio: ["ignore", "inherit", "inherit"], env: { ...process.env, CTL_HOME: home } };
  return spawnSync(process.execPath, [executable, ...args], options).status === 0;
}

// Ctrl-C ends the step under way. This script lives on, to stop the cluster.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});

const succeeded = STEPS.every(ctl);
const stopped = ctl(["dev", "down"]);
if (stopped) rmSync(home, { recursive: true, force: true });
if (!succeeded || !stopped) process.exit(1);

console.log(`
That was a broker, a controller and five agents, with TLS and a credential each. To try more:

  alias ctl="'${executable}'"
  export CTL_HOME=$(mktemp -d)
  ${shown(UP)}
  ctl node ls
  ctl run @oss -b -- df -h /
  ctl audit
  ctl dev down

\`ctl --help\` lists the commands, and docs/setup.md sets up a real cluster.`);
