import { libc, POINTER_BYTES } from "./libc.ts";

/** `signal` is 0 after a normal exit. */
export interface Exit {
  code: number;
  signal: number;
}

const P_PID = 1;
const WNOHANG = 1;
const WSTOPPED = 2;
const WEXITED = 4;
const WNOWAIT = 0x1000000;
const CLD_EXITED = 1;
// A siginfo_t as 32-bit words. Its union is aligned like a pointer.
const info = new Int32Array(32);
const SI_CODE = 2;
const SI_PID = POINTER_BYTES === 8 ? 4 : 3;
const SI_STATUS = SI_PID + 2;

const children = new Map<number, Child>();
// A signal listener does not keep Node running, and a child may outlive its pipes.
let keepAlive: NodeJS.Timeout | undefined;

/** Call before a spawn, or the signal of a quick exit is missed. */
export function listenForExits(): void {
  if (keepAlive) return;
  keepAlive = setInterval(() => {}, 2 ** 30).unref();
  // Signals coalesce, so each one asks every child. Waiting for any pid would steal those of child_process.
  process.on("SIGCHLD", () => {
    for (const child of children.values()) child.poll();
  });
}

export function isChild(pid: number): boolean {
  return children.has(pid);
}

/**
 * A session leader that we spawned. It stays a zombie until it is released, so that its number cannot go to another
 * process, group or session while we may still signal it.
 */
export class Child {
  readonly pid: number;
  exit: Exit | undefined;
  onExit: (() => void) | undefined;
  onStop: ((signal: number) => void) | undefined;
  private released = false;

  constructor(pid: number) {
    this.pid = pid;
    children.set(pid, this);
    keepAlive?.ref();
  }

  poll(): void {
    if (this.exit) return;
    info[SI_PID] = 0;
    libc.waitid(P_PID, this.pid, info, WEXITED | WNOHANG | WNOWAIT);
    if (info[SI_PID] !== this.pid) {
      if (this.onStop) this.pollStop();
      return;
    }
    const status = info[SI_STATUS] ?? 0;
    this.exit = info[SI_CODE] === CLD_EXITED ? { code: status, signal: 0 } : { code: 0, signal: status };
    if (this.released) this.reap();
    this.onExit?.();
  }

  private pollStop(): void {
    libc.waitid(P_PID, this.pid, info, WSTOPPED | WNOHANG);
    if (info[SI_PID] === this.pid) this.onStop?.(info[SI_STATUS] ?? 0);
  }

  signalGroup(signal: number): void {
    if (!this.released) libc.kill(-this.pid, signal);
  }

  /** Gives up signalling it. It is reaped now, or when it exits. */
  release(): void {
    if (this.released) return;
    this.released = true;
    if (this.exit) this.reap();
  }

  private reap(): void {
    libc.waitid(P_PID, this.pid, info, WEXITED | WNOHANG);
    children.delete(this.pid);
    if (children.size === 0) keepAlive?.unref();
  }
}
