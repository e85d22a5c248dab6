// Small programs for Node that stand in for the tools that a node lacks, as one with only busybox does. Each costs a
// start of Node, so they are the second choice.
import { createRequire } from "node:module";
import type { Command } from "./command.ts";
import { ownAccount } from "./own-account.ts";
import { RESOURCES } from "./resources.ts";

/** All that Node gets of the agent's own variables. Threads of io_uring would keep root's rights. */
export const NODE_ENV: string[] = [
  "UV_USE_IO_URING=0",
  ...(process.env.LD_LIBRARY_PATH ? [`LD_LIBRARY_PATH=${process.env.LD_LIBRARY_PATH}`] : []),
];

// Node ignores or catches some signals, and marks its descriptors close-on-exec. Both are undone for the next program.
const PRELUDE = `
const { writeSync } = require("fs");
const [, addon, ...words] = process.argv;
const koffi = require(addon), libc = koffi.load(null);
const signal = libc.func("void *signal(int, void *)"), fcntl = libc.func("int fcntl(int, int, ...)");
const execve = libc.func("int execve(const char *, const char **, const char **)");
for (let number = 1; number < 32; number++) signal(number, null);
libc.func("int sigprocmask(int, void *, void *)")(2, Buffer.alloc(128), null);
for (const fd of [0, 1, 2]) fcntl(fd, 2, "int", 0);`;

// The fields of a struct passwd up to the shell are the same in glibc and musl.
const LOOK_UP = `
const entry = koffi.struct({ name: "str", password: "str", uid: "uint", gid: "uint", gecos: "str", home: "str", shell: "str" });
const found = libc.func("void *getpwnam(const char *)")(words[0]);
if (!found) process.exit(2);
const { name, uid, gid, home, shell } = koffi.decode(found, entry);
writeSync(1, [name, "x", uid, gid, "", home, shell].join(":") + "\\n");`;

const LEAVE_GROUP = `
libc.func("int setpgid(int, int)")(0, 0);
fcntl(Number(words[0]), 2, "int", 0);
execve(words[1], [...words.slice(1), null], [null]);`;

// The verdicts are those of the shell in launch.ts. "ready" comes first because an exec that succeeds does not return.
const BECOME = `
const { user, home, folder, umask, niceStep, limits, count } = JSON.parse(words.shift());
const os = require("os"), { ENOENT, ENOTDIR, ENOEXEC, EACCES } = os.constants.errno;
const refuse = (verdict) => { writeSync(3, verdict + "\\n"); process.exit(126); };
const env = Array.from({ length: count }, (_, index) => process.env["V" + index]);
const prlimit = libc.func(koffi.sizeof("long") === 8 ? "prlimit" : "prlimit64", "int", ["int", "int", "void *", "void *"]);
const failed = (what) => Object.assign(new Error(what), { code: require("util").getSystemErrorName(-koffi.errno()) });
const enter = (path) => { try { process.chdir(path); } catch (error) { return error.code; } };
try {
  if (user) { process.initgroups(user.name, user.gid); process.setgid(user.gid); process.setuid(user.uid); }
  const fault = enter(folder || home) && enter(folder || "/");
  if (fault) refuse(fault === "EACCES" ? "closed-folder" : "no-folder");
  if (umask !== undefined) process.umask(umask);
  if (niceStep) os.setPriority(os.getPriority() + niceStep);
  const [name] = words;
  const files = name.includes("/") ? [name] : process.env.SEARCH.split(":").map((each) => (each || ".") + "/" + name);
  const access = libc.func("int access(const char *, int)");
  let verdict = "not-found";
  for (const [resource, ...amounts] of limits) {
    const pair = BigUint64Array.from(amounts, (amount) => BigInt(amount === "unlimited" ? -1 : amount));
    if (prlimit(0, resource, pair, null) !== 0) throw failed("prlimit");
  }
  fcntl(3, 2, "int", 1);
  writeSync(3, "ready\\n");
  for (const file of files) {
    if (access(file, 0) !== 0) continue;
    execve(file, [...words, null], [...env, null]);
    if (koffi.errno() === ENOEXEC) execve("/bin/sh", ["sh", file, ...words.slice(1), null], [...env, null]);
    if (![ENOENT, ENOTDIR, EACCES].includes(koffi.errno())) throw failed("execve");
    verdict = "not-executable";
  }
  refuse(verdict);
} catch (error) {
  refuse("error " + error.code + " " + error.message);
}`;

function nodeRunning(source: string, ...words: string[]): string[] {
  // The binary that koffi chose for this system when libc.ts loaded it.
  const addon = Object.keys(createRequire("/").cache).find((file) => file.endsWith("/koffi.node")) ?? "koffi";
  return [process.execPath, "--v8-pool-size=1", "-e", `{${PRELUDE}${source}}`, "--", addon, ...words];
}

/** As `getent passwd`, but digits are a name too. */
export function lookUpByName(name: string): string[] {
  return nodeRunning(LOOK_UP, name);
}

/** Runs the words that follow in a process group of their own, with `fd` still open. */
export function inOwnGroup(fd: number): string[] {
  return nodeRunning(LEAVE_GROUP, String(fd));
}

/** Takes on the command's account and settings, and becomes it. Its variables are in V0, V1... and its PATH in SEARCH. */
export function becomeCommand({ account, argv, env, folder, umask, resources }: Command): string[] {
  const user = account === ownAccount() ? undefined : account;
  const limits = resources.limits.map(({ resource, soft, hard }) => [RESOURCES.indexOf(resource), soft, hard]);
  const settings = { user, home: account.home, folder, umask, niceStep: resources.niceStep, limits, count: env.size };
  return nodeRunning(BECOME, JSON.stringify(settings), ...argv);
}
