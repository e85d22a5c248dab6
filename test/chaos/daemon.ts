// One host's daemon, under a small service manager.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, fstatSync, openSync, readFileSync, writeSync } from "node:fs";
import type { Ledger } from "./history.ts";

const RESTART_MS = 1000;

export class Daemon {
  #child: ChildProcess | undefined;
  #wanted = false;
  /** Where the present process's lines begin in the log. */
  #logFrom = 0;

  constructor(
    private readonly host: string,
    private readonly command: readonly string[],
    private readonly env: NodeJS.ProcessEnv,
    private readonly log: string,
    private readonly ledger: Ledger,
  ) {}

  /** `flags` are for this start alone. */
  start(flags: string[] = []): void {
    this.#wanted = true;
    if (this.#child) return;
    const log = openSync(this.log, "a");
    writeSync(log, `--- started at ${this.ledger.seconds} s, ${new Date().toISOString()}\n`);
    this.#logFrom = fstatSync(log).size;
    const [program = "", ...args] = [...this.command, ...flags];
    this.#child = spawn(program, args, { env: this.env, stdio: ["ignore", log, log], detached: true });
    closeSync(log);
    this.#child.on("exit", (code, signal) => {
      this.#child = undefined;
      if (readFileSync(this.log).includes('"leading"', this.#logFrom)) {
        this.ledger.note({ type: "forgot", host: this.host });
      }
      if (!this.#wanted) return;
      this.ledger.note({ type: "crash", host: this.host, how: signal ?? `exit ${code}` });
      setTimeout(() => this.#wanted && this.start(), RESTART_MS);
    });
  }

  get pids(): number[] {
    return this.#child?.pid ? [this.#child.pid] : [];
  }

  async stop(signal: "SIGTERM" | "SIGKILL"): Promise<void> {
    this.#wanted = false;
    if (!this.#child) return;
    const exited = once(this.#child, "exit");
    this.#child.kill(signal);
    await exited;
  }
}
