// The C calls that Node lacks. Constants are those that Linux has on x86, Arm, POWER and RISC-V alike.
import koffi from "koffi";

const library = koffi.load(null);

type Call<Parameters extends unknown[]> = (...parameters: Parameters) => number;
type Strings = (string | null)[];

function bind<Parameters extends unknown[]>(prototype: string): Call<Parameters> {
  return library.func(prototype);
}

function bindIfPresent<Parameters extends unknown[]>(prototype: string): Call<Parameters> | undefined {
  try {
    return bind(prototype);
  } catch {
    // An older C library; callers have a slower way.
    return undefined;
  }
}

export const libc = {
  pipe2: bind<[Int32Array, number]>("int pipe2(void *, int)"),
  fcntl: bind<[number, number]>("int fcntl(int, int, ...)"),
  fcntlWith: bind<[number, number, "int", number]>("int fcntl(int, int, ...)"),
  kill: bind<[number, number]>("int kill(int, int)"),
  waitid: bind<[number, number, Int32Array, number]>("int waitid(int, int, void *, int)"),
  syscall: bind<[number, ...(string | number | BigUint64Array)[]]>("long syscall(long, ...)"),
  ioctl: bind<[number, number, string, Uint16Array]>("int ioctl(int, unsigned long, ...)"),
  openPty: bind<[number]>("int posix_openpt(int)"),
  unlockPty: bind<[number]>("int unlockpt(int)"),
  ptyName: bind<[number, Buffer, number]>("int ptsname_r(int, void *, size_t)"),
  tcgetattr: bind<[number, Uint8Array]>("int tcgetattr(int, void *)"),
  tcsetattr: bind<[number, number, Uint8Array]>("int tcsetattr(int, int, void *)"),
  tcgetpgrp: bind<[number]>("int tcgetpgrp(int)"),
  spawn: bind<[Int32Array, string, Buffer, Buffer, Strings, Strings]>(
    "int posix_spawn(void *, const char *, void *, void *, const char **, const char **)",
  ),
  initAttributes: bind<[Buffer]>("int posix_spawnattr_init(void *)"),
  setFlags: bind<[Buffer, number]>("int posix_spawnattr_setflags(void *, short)"),
  setDefaultSignals: bind<[Buffer, Buffer]>("int posix_spawnattr_setsigdefault(void *, void *)"),
  setSignalMask: bind<[Buffer, Buffer]>("int posix_spawnattr_setsigmask(void *, void *)"),
  initActions: bind<[Buffer]>("int posix_spawn_file_actions_init(void *)"),
  destroyActions: bind<[Buffer]>("int posix_spawn_file_actions_destroy(void *)"),
  addDup2: bind<[Buffer, number, number]>("int posix_spawn_file_actions_adddup2(void *, int, int)"),
  addOpen: bind<[Buffer, number, string, number, number]>(
    "int posix_spawn_file_actions_addopen(void *, int, const char *, int, unsigned int)",
  ),
  addClose: bind<[Buffer, number]>("int posix_spawn_file_actions_addclose(void *, int)"),
  /** These two are glibc's alone. */
  mallopt: bindIfPresent<[number, number]>("int mallopt(int, int)"),
  mallocTrim: bindIfPresent<[number]>("int malloc_trim(size_t)"),
  /** From glibc 2.29. */
  addChdir: bindIfPresent<[Buffer, string]>("int posix_spawn_file_actions_addchdir_np(void *, const char *)"),
  /** From glibc 2.34. */
  addCloseFrom: bindIfPresent<[Buffer, number]>("int posix_spawn_file_actions_addclosefrom_np(void *, int)"),
};

export const POINTER_BYTES: number = koffi.sizeof("void *");

/** The error number that the last call left. */
export function errno(): number {
  return koffi.errno();
}
