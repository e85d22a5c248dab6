import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { PassThrough } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { codeOf, messageOf } from "../../proto/errors.ts";
import type { Prompter } from "../prompter.ts";
import { type Channel, DialError, type DialOptions, type Extras } from "../shell/host.ts";
import { Backoff } from "../ssh/busy.ts";
import { Askpass } from "./askpass.ts";
import { failureOf, HungUp, StderrFilter } from "./failure.ts";

const SSH_FAILED = 255;
const COMPLAINTS_KEPT = 2048;

/** The system's ssh, with a private folder for its logs and sockets. */
export class SystemSsh {
  readonly #folder = mkdtempSync(join(tmpdir(), "ctl-ssh-"));
  readonly #askpass: Askpass;
  readonly #children = new Set<ChildProcess>();
  #files = 0;
  #denied = false;
  #closed = false;

  constructor(
    prompter: Prompter,
    private readonly program: readonly string[] = ["ssh"],
  ) {
    this.#askpass = new Askpass(this.#folder, prompter);
    process.once("exit", this.close);
  }

  newPath(): string {
    return join(this.#folder, String(this.#files++));
  }

  /** ssh does not say which answer a host refused, so all are asked for again. */
  forgetFailures(): void {
    if (this.#denied) this.#askpass.forget();
    this.#denied = false;
  }

  /** Resolves once it has printed something, which shows that it is connected. `launcher` runs ssh, if given. */
  async start(args: string[], options: DialOptions & Extras, launcher: string[] = []): Promise<Channel> {
    const deadline = this.#askpass.now() + options.timeoutMs;
    const backoff = new Backoff();
    for (let last: HungUp | undefined; ; ) {
      try {
        return await this.#attempt(args, options, launcher, deadline);
      } catch (error) {
        this.#denied ||= error instanceof DialError && error.status === "denied";
        // A last attempt that had little time says less than those before it.
        if (!(error instanceof HungUp)) throw last && this.#askpass.now() >= deadline ? last : error;
        last = error;
        const pause = backoff.pauseAfter(error.said);
        if (pause === undefined || this.#askpass.now() + pause >= deadline) throw error;
        await delay(pause, undefined, { signal: options.signal });
      }
    }
  }

  async #attempt(
    args: string[],
    options: DialOptions & Extras,
    launcher: string[],
    deadline: number,
  ): Promise<Channel> {
    const { timeoutMs, signal, opening } = options;
    signal.throwIfAborted();
    if (this.#closed) throw new DialError("unreachable", "the client has been closed");
    const log = this.newPath();
    const [program = "ssh", ...words] = [...launcher, ...this.program, "-E", log, ...args];
    // In a session of its own, it outlives a Ctrl-C at the terminal.
    const child = spawn(program, words, { detached: true, env: this.#askpass.env });
    await once(child, "spawn").catch((error: unknown) => {
      const cause = codeOf(error) === "ENOENT" ? "it is not on the PATH; install OpenSSH's client" : messageOf(error);
      throw new DialError("unreachable", `cannot start ${program}: ${cause}`);
    });
    this.#children.add(child);
    // If this fails, `closed` says why.
    if (opening) child.stdin.on("error", () => {}).write(opening);
    const exited = new Promise<number | null>((resolve) => child.once("exit", resolve));
    const failed = exited.then((code) => code === null || code === SSH_FAILED);
    const stdout = child.stdout.pipe(new PassThrough());
    const stderr = child.stderr.pipe(new StderrFilter(failed));
    // Until it is connected, a proxy's complaints come here, and so do those about the configuration.
    let complaints = "";
    const listen = (data: Buffer): void => {
      complaints = (complaints + data.toString()).slice(-COMPLAINTS_KEPT);
    };
    child.stderr.on("data", listen);
    const closed = new Promise<number | null>((resolve) => child.once("close", resolve)).then(async (exitCode) => {
      this.#children.delete(child);
      const error = (await failed) ? failureOf(`${complaints}\n${readLog(log)}\n${stderr.held}`) : undefined;
      rmSync(log, { force: true });
      return { exitCode, error };
    });
    const destroy = (): void => {
      end(child);
      for (const stream of [child.stdin, child.stdout, child.stderr, stdout, stderr]) stream.destroy();
    };
    await new Promise<void>((resolve, reject) => {
      let timer: NodeJS.Timeout | undefined;
      const settle = (error?: DialError): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", abort);
        if (error) reject(error);
        else resolve();
      };
      const abort = (): void => settle(new DialError("unreachable", "stopped while connecting"));
      const watch = (): void => {
        const leftMs = deadline - this.#askpass.now();
        if (leftMs > 0) timer = setTimeout(watch, Math.min(Math.max(leftMs, 50), 60_000));
        else settle(new DialError("unreachable", `timed out: no ssh session after ${timeoutMs / 1000} s`));
      };
      watch();
      signal.addEventListener("abort", abort);
      if (signal.aborted) abort();
      child.stdout.once("data", () => {
        child.stderr.off("data", listen);
        complaints = "";
        settle();
      });
      void closed.then(({ error }) => settle(error));
    }).catch((error: unknown) => {
      destroy();
      throw error;
    });
    return { stdin: child.stdin, stdout, stderr, closed, destroy };
  }

  readonly close = (): void => {
    this.#closed = true;
    process.off("exit", this.close);
    for (const child of this.#children) end(child);
    this.#askpass.close();
    rmSync(this.#folder, { recursive: true, force: true });
  };
}

/** Ends ssh's whole group, which has its proxy and a question that is still open. */
function end(child: ChildProcess): void {
  if (!child.pid || child.exitCode !== null || child.signalCode !== null) return;
  try {
    process.kill(-child.pid, "SIGTERM");
  } catch {
    // It has just ended.
  }
}

function readLog(file: string): string {
  try {
    return readFileSync(file, "utf8");
  } catch {
    // ssh failed before it opened its log, or the folder is gone.
    return "";
  }
}
