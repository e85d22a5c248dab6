import { Socket } from "node:net";
import { libc } from "./libc.ts";

const F_SETPIPE_SZ = 1031;
const USUAL_PIPE_BYTES = 64 * 1024;
// Takes a whole chunk in one write. Only bulk input gets it, because an account's pipes share a quota.
const WIDE_PIPE_BYTES = 1024 * 1024;

export interface ProcessInput {
  /** It takes no more. */
  readonly broken: boolean;
  write(data: Uint8Array, done: () => void): void;
  end(): void;
  close(): void;
}

/** The writing end of a pipe. It owns the descriptor, and never blocks. */
export class InputPipe implements ProcessInput {
  private readonly socket: Socket;
  private writing = 0;
  private ending = false;
  private widened = false;
  /** The reader has gone, or `close` was called. */
  broken = false;

  constructor(private readonly fd: number) {
    this.socket = new Socket({ fd, readable: false, writable: true });
    // EPIPE: a command may stop reading whenever it likes. The failed write notes it.
    this.socket.on("error", () => {});
  }

  write(data: Uint8Array, done: () => void): void {
    if (this.broken || this.ending) {
      queueMicrotask(done);
      return;
    }
    if (data.length > USUAL_PIPE_BYTES && !this.widened && !this.socket.destroyed) {
      this.widened = true;
      // If the kernel refuses, the pipe works as it is.
      libc.fcntlWith(this.fd, F_SETPIPE_SZ, "int", WIDE_PIPE_BYTES);
    }
    this.writing++;
    this.socket.write(data, (error) => {
      if (error) this.broken = true;
      if (--this.writing === 0 && this.ending) this.socket.destroy();
      done();
    });
  }

  /** Closes the pipe once it has taken every write. */
  end(): void {
    this.ending = true;
    if (this.writing === 0) this.socket.destroy();
  }

  /** Closes the pipe now; waiting writes are discarded. */
  close(): void {
    this.broken = true;
    this.socket.destroy();
  }
}
