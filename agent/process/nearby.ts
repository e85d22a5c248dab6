// Tells whether a path can be used without waiting for a mount, and never waits for one itself.
import { closeSync } from "node:fs";
import { constants } from "node:os";
import { errno, libc } from "./libc.ts";
import { O_CLOEXEC } from "./spawn.ts";

const SYS_OPENAT2 = 437;
const AT_FDCWD = -100;
const O_PATH = 0x200000;
const RESOLVE_NO_XDEV = 0x01;
// From Linux 5.12. Without it, the look at a mount point would wait for the automounter.
const RESOLVE_CACHED = 0x20;
// A struct open_how: flags, mode, resolve.
const HOW = new BigUint64Array([O_PATH | O_CLOEXEC, 0, RESOLVE_NO_XDEV | RESOLVE_CACHED].map(BigInt));

/** "present" and "absent" are said only of an absolute path that stays on the root file system, links included. */
export function lookNearby(path: string): "present" | "absent" | "unknown" {
  if (!path.startsWith("/")) return "unknown";
  const fd = libc.syscall(SYS_OPENAT2, "long", AT_FDCWD, "str", path, "void *", HOW, "long", HOW.byteLength);
  if (fd < 0) return errno() === constants.errno.ENOENT ? "absent" : "unknown";
  closeSync(fd);
  return "present";
}
