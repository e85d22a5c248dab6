import { closeSync, fchownSync, fstatSync, openSync } from "node:fs";
import type { wire } from "../../proto/messages.ts";
import type { Account } from "./own-account.ts";
import { Pty } from "./pty.ts";
import { openPipe } from "./spawn.ts";

/** The descriptors of a process that is being started. Whatever has not been taken is closed by `close`. */
export class Stdio {
  /** The child's ends, in the order of its descriptors. */
  readonly theirs: number[] = [];
  /** What the links in /proc/PID/fd say for these pipes. */
  readonly links: string[] = [];
  private readonly ours = new Map<number, number>();

  private pty: Pty | undefined;

  /** The device of the child's controlling terminal. */
  get terminal(): string | undefined {
    return this.pty?.path;
  }

  /** Adds all three standard descriptors. */
  addTerminal(terminal: wire.Terminal, owner?: Account): void {
    this.pty = new Pty(terminal, owner);
    while (this.theirs.length < (terminal.separateStderr ? 2 : 3)) this.theirs.push(this.pty.openSlave());
    if (terminal.separateStderr) this.addPipe("write", owner);
  }

  takePty(): Pty | undefined {
    const { pty } = this;
    this.pty = undefined;
    return pty;
  }

  addNull(): void {
    this.theirs.push(openSync("/dev/null", "r+"));
  }

  /** Without an `owner`, only the agent's account could open the pipe again as /dev/stdout or the like. */
  addPipe(childMay: "read" | "write", owner?: Account): void {
    const pipe = openPipe();
    this.ours.set(this.theirs.length, childMay === "read" ? pipe.write : pipe.read);
    this.theirs.push(pipe[childMay]);
    this.links.push(`pipe:[${fstatSync(pipe.read).ino}]`);
    if (owner) fchownSync(pipe.read, owner.uid, owner.gid);
  }

  /** Hands over our end of the pipe at the child's descriptor `target`. */
  take(target: number): number {
    const fd = this.ours.get(target);
    if (fd === undefined) throw new Error(`descriptor ${target} is not a pipe of ours`);
    this.ours.delete(target);
    return fd;
  }

  has(target: number): boolean {
    return this.ours.has(target);
  }

  closeTheirs(): void {
    for (const fd of this.theirs.splice(0)) closeSync(fd);
  }

  close(): void {
    this.closeTheirs();
    for (const fd of this.ours.values()) closeSync(fd);
    this.ours.clear();
    this.takePty()?.close();
  }
}
