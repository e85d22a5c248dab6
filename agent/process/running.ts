import { constants } from "node:os";
import { wire } from "../../proto/messages.ts";
import { LAST_SIGNAL } from "../../proto/signals.ts";
import type { Child } from "./child.ts";
import { InputPipe } from "./input.ts";
import { OutputPipe } from "./output.ts";
import type { Stdio } from "./stdio.ts";
import { ProcessTree } from "./tree.ts";

export interface ProcessObserver {
  /** `data` is the observer's to keep. */
  output(fd: 1 | 2, data: Uint8Array): void;
  /** Called once, after all output. Output held back by a pause holds this back too, until `resume` or `hangUp`. */
  ended(ended: wire.Ended): void;
}

export interface LocalProcess {
  /** Never blocks. `done` is called, later, once the pipe took the data or it was discarded. */
  write(data: Uint8Array, done: () => void): void;
  endInput(): void;
  /** The process has closed its standard input, never had one, or has ended. */
  readonly inputClosed: boolean;
  /** Stops delivering output, which slows the command. */
  pause(): void;
  /** May call the observer before it returns. */
  resume(): void;
  /** Signals the process group. */
  signal(signal: number): void;
  /** SIGKILL for the whole tree. */
  kill(): void;
  /** Closes all pipes, as sshd does when its client vanishes. `ended` still comes when the process exits. */
  hangUp(): void;
}

interface Started {
  child: Child;
  stdio: Stdio;
  mark: string;
  /** By `performance.now()`, as is `deadline`, which is infinite without a timeout. */
  startedAt: number;
  deadline: number;
}

const { SIGCONT, SIGHUP, SIGINT, SIGQUIT, SIGTERM } = constants.signals;
// These ask a process to end, and a stopped process would not hear them.
const ENDING_SIGNALS = new Set([SIGHUP, SIGINT, SIGQUIT, SIGTERM]);
// How long background processes may go on writing after the exit: enough for the tail of `cmd > >(tee log)`.
const DRAIN_MS = 250;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** A process from its spawn to its end. */
export class RunningProcess implements LocalProcess {
  private readonly started: Started;
  private readonly observer: ProcessObserver;
  private readonly input: InputPipe | undefined;
  private readonly outputs: OutputPipe[];
  private tree: ProcessTree | undefined;
  private timeoutTimer: NodeJS.Timeout | undefined;
  private drainTimer: NodeJS.Timeout | undefined;
  private treeActions = 0;
  private paused = false;
  private killed = false;
  private timedOut = false;
  private survivors: number[] = [];
  private result: wire.Ended | undefined;
  private released = false;
  private reported = false;

  constructor(started: Started, observer: ProcessObserver) {
    this.started = started;
    this.observer = observer;
    const { child, stdio } = started;
    const advance = (): void => this.advance();
    this.input = stdio.has(0) ? new InputPipe(stdio.take(0)) : undefined;
    this.outputs = ([1, 2] as const).map(
      (fd) =>
        new OutputPipe(stdio.take(fd), {
          data: (data) => observer.output(fd, data),
          isPaused: () => this.paused,
          closed: advance,
        }),
    );
    child.onExit = advance;
    if (child.exit) advance();
    else if (Number.isFinite(started.deadline)) this.awaitDeadline();
  }

  get inputClosed(): boolean {
    return this.input?.broken ?? true;
  }

  write(data: Uint8Array, done: () => void): void {
    if (this.input) this.input.write(data, done);
    else queueMicrotask(done);
  }

  endInput(): void {
    this.input?.end();
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    for (const output of this.outputs) output.resume();
    this.advance();
  }

  signal(signal: number): void {
    if (!Number.isInteger(signal) || signal < 1 || signal > LAST_SIGNAL) return;
    this.started.child.signalGroup(signal);
    if (ENDING_SIGNALS.has(signal)) this.started.child.signalGroup(SIGCONT);
  }

  kill(): void {
    if (this.released || this.killed) return;
    this.killed = true;
    void this.endTree("kill");
  }

  hangUp(): void {
    this.input?.close();
    for (const output of this.outputs) output.discard();
    queueMicrotask(() => this.advance());
  }

  private awaitDeadline(): void {
    const { child, deadline } = this.started;
    const leftMs = Math.min(Math.max(deadline - performance.now(), 0), LONGEST_TIMER_MS);
    this.timeoutTimer = setTimeout(() => {
      // If the agent was held up, an exit may still be waiting behind this timer.
      child.poll();
      if (child.exit || this.killed) return;
      if (performance.now() < deadline) return this.awaitDeadline();
      this.timedOut = true;
      void this.endTree("terminate");
    }, leftMs);
  }

  private async endTree(how: "terminate" | "kill"): Promise<void> {
    const { child, stdio, mark } = this.started;
    this.tree ??= new ProcessTree(child, stdio.links, mark);
    this.treeActions++;
    this.survivors = await this.tree[how]();
    this.treeActions--;
    child.poll();
    this.advance();
  }

  /** Takes every step towards the end that has become possible: result, drain, release, report. */
  private advance(): void {
    const { child } = this.started;
    // A timeout gives its result even if the process is stuck in the kernel and cannot die.
    if (this.reported || this.treeActions > 0 || !(child.exit || this.timedOut)) return;
    if (!this.result) {
      this.result = this.describeEnd();
      clearTimeout(this.timeoutTimer);
      this.input?.close();
    }
    if (!this.outputs.every((output) => output.closed)) {
      this.drainTimer ??= setTimeout(() => {
        for (const output of this.outputs) output.sweep();
      }, DRAIN_MS);
      return;
    }
    clearTimeout(this.drainTimer);
    this.released = true;
    child.release();
    if (!this.outputs.every((output) => output.finished)) return;
    this.reported = true;
    this.observer.ended(this.result);
  }

  private describeEnd(): wire.Ended {
    const { How } = wire.Ended;
    const { code = 0, signal = 0 } = this.started.child.exit ?? {};
    const how = this.timedOut ? How.TIMED_OUT : signal ? How.SIGNALLED : How.EXITED;
    const error = this.survivors.length > 0 ? `could not end pid ${this.survivors.slice(0, 10).join(", ")}` : "";
    return new wire.Ended({
      how,
      exitCode: code,
      signal,
      error,
      durationMs: performance.now() - this.started.startedAt,
    });
  }
}
