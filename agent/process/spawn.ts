import { constants, readdirSync } from "node:fs";
import { getSystemErrorName } from "node:util";
import { Child, listenForExits } from "./child.ts";
import { errno, libc } from "./libc.ts";

export interface Program {
  file: string;
  argv: string[];
  /** KEY=VALUE. */
  env: string[];
  /** Entered with the agent's own rights. Needs `canSpawnInFolder`. */
  folder?: string;
}

export const canSpawnInFolder: boolean = libc.addChdir !== undefined;

export const O_CLOEXEC = 0x80000;
const SETSIGDEF = 0x04;
const SETSIGMASK = 0x08;
const SETSID = 0x80;
const SIGSET_BYTES = 128;
// Both structures are opaque; glibc's take 336 and 80 bytes.
const attributes = Buffer.alloc(512);
const actions = Buffer.alloc(256);
const results = new Int32Array(new ArrayBuffer(8));

libc.initAttributes(attributes);
libc.setFlags(attributes, SETSIGDEF | SETSIGMASK | SETSID);
// Not sigfillset: it leaves out signals 32 and 33, which glibc would then hand on as ignored.
libc.setDefaultSignals(attributes, Buffer.alloc(SIGSET_BYTES, 0xff));
libc.setSignalMask(attributes, Buffer.alloc(SIGSET_BYTES));

export function check(errorNumber: number, subject: string): void {
  if (errorNumber === 0) return;
  const code = getSystemErrorName(-errorNumber);
  throw Object.assign(new Error(`${subject}: ${code}`), { code });
}

export function openPipe(): { read: number; write: number } {
  if (libc.pipe2(results, O_CLOEXEC) !== 0) check(errno(), "pipe2");
  const [read = -1, write = -1] = results;
  return { read, write };
}

function closeFrom(first: number): void {
  if (libc.addCloseFrom) check(libc.addCloseFrom(actions, first), "posix_spawn");
  else for (const fd of readdirSync("/proc/self/fd").map(Number)) if (fd >= first) libc.addClose(actions, fd);
}

/**
 * Starts `program` in a new session, with `descriptors` as its 0, 1, 2... and no others, and with the device `terminal`
 * as its controlling terminal. If it throws, nothing ran.
 */
export function spawn(program: Program, descriptors: number[], terminal?: string): Child {
  listenForExits();
  libc.initActions(actions);
  try {
    for (const [target, fd] of descriptors.entries()) check(libc.addDup2(actions, fd, target), "posix_spawn");
    if (terminal) {
      // The first terminal that a session leader opens becomes its controlling one.
      check(libc.addOpen(actions, descriptors.length, terminal, constants.O_RDWR, 0), "posix_spawn");
      check(libc.addClose(actions, descriptors.length), "posix_spawn");
    }
    closeFrom(descriptors.length);
    if (program.folder && libc.addChdir) check(libc.addChdir(actions, program.folder), "posix_spawn");
    const { file, argv, env } = program;
    check(libc.spawn(results, file, actions, attributes, [...argv, null], [...env, null]), file);
    const [pid = -1] = results;
    return new Child(pid);
  } finally {
    libc.destroyActions(actions);
  }
}
