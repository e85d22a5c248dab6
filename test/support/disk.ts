// Small file systems that only this process and its children see, and whose power can be cut.
import { execFileSync } from "node:child_process";
import { closeSync, existsSync, mkdirSync, openSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import koffi from "koffi";

const CLONE_NEWNS = 0x20000;
const EXT4_IOC_SHUTDOWN = 0x8004587d;
const WITHOUT_FLUSH = 2;

const libc = koffi.load(null);
const unshare = libc.func("int unshare(int flags)");
const ioctl = libc.func("int ioctl(int fd, unsigned long request, uint32_t *argument)");

const system = (program: string, ...args: string[]): unknown => execFileSync(program, args, { stdio: "pipe" });

/** For `skipIf`. */
export const cannotMount: boolean =
  process.getuid?.() !== 0 || !existsSync("/dev/loop-control") || !existsSync("/sbin/mkfs.ext4");

let isPrivate = false;

/**
 * Moves the calling thread into a mount namespace of its own, so that no mount outlives the test. Processes started
 * from now on see its mounts, and so do the synchronous calls of `node:fs`; the others run on threads that do not.
 */
export function usePrivateMounts(): void {
  if (isPrivate) return;
  if (unshare(CLONE_NEWNS) !== 0) throw new Error(`cannot make a mount namespace: errno ${koffi.errno()}`);
  system("mount", "-n", "--make-rprivate", "/");
  isPrivate = true;
}

/** An ext4 image, mounted on `folder`. Make it before the daemons that are to see it. */
export class Disk {
  constructor(
    readonly folder: string,
    megabytes = 256,
    private readonly image = `${folder}.ext4`,
  ) {
    usePrivateMounts();
    mkdirSync(folder, { recursive: true });
    writeFileSync(image, "");
    truncateSync(image, megabytes << 20);
    system("/sbin/mkfs.ext4", "-q", "-m", "0", "-b", "4096", "-E", "lazy_itable_init=1,lazy_journal_init=1", image);
    this.#mount();
  }

  /** Drops all that is not on the disk yet. Stop its users with SIGSTOP first, or they would see their writes fail. */
  cutPower(): void {
    const fd = openSync(this.folder, "r");
    const status = ioctl(fd, EXT4_IOC_SHUTDOWN, [WITHOUT_FLUSH]);
    closeSync(fd);
    if (status !== 0) throw new Error(`cannot shut down ${this.folder}: errno ${koffi.errno()}`);
  }

  /** Shows what is left after `cutPower`. Every process that had a file open there must have ended. */
  powerOn(): void {
    system("umount", "-n", this.folder);
    this.#mount();
  }

  remove(): void {
    system("umount", "-n", "--lazy", this.folder);
    rmSync(this.image);
  }

  #mount(): void {
    system("mount", "-n", "-t", "ext4", "-o", "loop,noinit_itable", this.image, this.folder);
  }
}
