import { closeSync, constants, fchmodSync, fchownSync, fstatSync, openSync } from "node:fs";
import type { wire } from "../../proto/messages.ts";
import { StartError } from "./failure.ts";
import { errno, libc } from "./libc.ts";
import { setModes } from "./modes.ts";
import type { Account } from "./own-account.ts";
import { check, O_CLOEXEC } from "./spawn.ts";

const { O_NOCTTY, O_NONBLOCK, O_RDWR } = constants;
const TIOCSWINSZ = /^(ppc|mips)/.test(process.arch) ? 0x80087467 : 0x5414;
const ENOSPC = 28;

/** A pseudo-terminal. Both descriptors are closed on exec, and the master never blocks. */
export class Pty {
  readonly master: number;
  readonly path: string;
  /** Held open, because libuv takes the hang-up of the last slave for the end, while output is still unread. */
  private slave: number | undefined;
  private ownsMaster = true;
  private open = true;

  constructor({ columns, rows, modes }: wire.Terminal, owner: Account | undefined) {
    this.master = libc.openPty(O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
    if (this.master < 0 && errno() === ENOSPC) throw new StartError("the node has no free pty: raise kernel.pty.max");
    if (this.master < 0) check(errno(), "/dev/ptmx");
    try {
      const name = Buffer.alloc(64);
      if (libc.unlockPty(this.master) !== 0) check(errno(), "unlockpt");
      check(libc.ptyName(this.master, name, name.length), "ptsname");
      this.path = name.toString("latin1", 0, name.indexOf(0));
      this.slave = this.openSlave();
      if (owner) {
        // The group is tty, where the system has it: that lets `write` and `wall` in, and nobody else.
        const { gid } = fstatSync(this.slave);
        fchownSync(this.slave, owner.uid, gid);
        if (gid === process.getegid?.()) fchmodSync(this.slave, 0o600);
      }
      setModes(this.slave, modes);
      this.resize(columns || 80, rows || 24);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  openSlave(): number {
    return openSync(this.path, O_RDWR | O_NOCTTY);
  }

  /** The kernel tells the foreground process group. */
  resize(columns: number, rows: number): void {
    const size = Uint16Array.from([rows, columns, 0, 0], (cells) => Math.min(cells, 0xffff));
    if (this.open) libc.ioctl(this.master, TIOCSWINSZ, "void *", size);
  }

  /** The process group in the foreground; below 1 if there is none. */
  foreground(): number {
    return this.open ? libc.tcgetpgrp(this.master) : 0;
  }

  /** The caller now closes the master, and after that calls nothing here but `close`. */
  takeMaster(): number {
    this.ownsMaster = false;
    return this.master;
  }

  close(): void {
    if (!this.open) return;
    this.open = false;
    if (this.slave !== undefined) closeSync(this.slave);
    if (this.ownsMaster) closeSync(this.master);
  }
}
