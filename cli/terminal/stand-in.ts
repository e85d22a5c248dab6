// ctl as the local stand-in of one remote process: what is done to either is done to the other.
import { isatty } from "node:tty";
import type { Client } from "../../client/client.ts";
import type { NodeResult } from "../../client/events.ts";
import { type ExecOptions, Execution } from "../../client/exec.ts";
import type { Selection } from "../../client/targets.ts";
import { isStopping, type ProcessSpec } from "../../client/transport.ts";
import { withClient } from "../connected.ts";
import { print, type StreamName } from "../output/writer.ts";
import { untilEscape } from "./escape.ts";
import { ScreenWriter } from "./screen.ts";
import { dieOf, stopBy, type Whom } from "./signals.ts";
import type { Streams } from "./streams.ts";

export interface Request {
  selection: Selection;
  command: ProcessSpec["command"];
  options: ExecOptions;
  streams: Streams;
  verbose?: boolean;
  /** `Enter ~ .` hangs up. */
  escape?: boolean;
}

/** Without a result, ctl has left before the process ended. */
type Ending = { result: NodeResult; whom: Whom } | { signal: string; whom: Whom } | { status: number };

const FORWARDED = "SIGINT SIGTERM SIGHUP SIGQUIT SIGUSR1 SIGUSR2 SIGALRM SIGWINCH SIGTSTP SIGCONT".split(" ");
const KEYS: Record<string, string> = { SIGINT: "VINTR", SIGQUIT: "VQUIT", SIGTSTP: "VSUSP", SIGSTOP: "VSUSP" };
// Output that nobody has taken for this long is not about to be: its reader is a pager, or has been stopped.
const STALL_MS = 300;
// A process that has not stopped this long after SIGTSTP ignores it.
const STOP_PATIENCE_MS = 5000;
const HUNG_UP = 255;

class StandIn {
  readonly #execution: Execution;
  readonly #writer = new ScreenWriter(() => this.#leave({ signal: "SIGPIPE", whom: "self" }));
  #leave: (ending: Ending) => void = () => {};
  #started = false;
  /** A signal that asked ctl to end. */
  #endedBy: string | undefined;
  #lastTyped: Uint8Array | undefined;
  #writingSince: number | undefined;
  #stopTimer: NodeJS.Timeout | undefined;
  /** ctl has stopped without waiting for the report of the process's stop, which is thus out of date. */
  #stoppedAhead = false;

  constructor(
    private readonly client: Client,
    private readonly request: Request,
  ) {
    const { selection, command, options, streams } = request;
    const { terminal, local } = streams;
    let input = streams.input;
    if (input && local && terminal) {
      input = this.#watched(input);
      if (request.escape) input = untilEscape(input, () => this.#leave({ status: HUNG_UP }));
      local.onResize((columns, rows) => this.#execution.resize(columns, rows));
    }
    this.#execution = new Execution(client, selection, command, { ...options, terminal, input, jobControl: true });
    for (const signal of FORWARDED) process.on(signal, () => this.#forward(signal));
  }

  async follow(): Promise<Ending> {
    const left = new Promise<Ending>((resolve) => {
      this.#leave = resolve;
    });
    try {
      const ending = await Promise.race([left, this.#relay()]);
      if (!("result" in ending)) this.#execution.signal("signal" in ending ? ending.signal : "SIGHUP");
      if (this.#writer.closed) await this.#writer.flush();
      return ending;
    } finally {
      this.request.streams.local?.restore();
    }
  }

  async #relay(): Promise<Ending> {
    const { verbose, streams } = this.request;
    for await (const event of this.#execution) {
      if (event.type === "output") await this.#write(event.stream, event.data);
      else if (event.type === "stopped") await this.#onStopped(event.signal);
      else if (event.type === "started") {
        this.#started = true;
        // Not sooner: ssh may have had to ask for a password.
        if (streams.terminal) streams.local?.enterRaw();
        else streams.local?.enterCooked();
      } else if (event.type === "ended") {
        await this.#waitFor(this.#writer.flush());
        const { result } = event;
        if (!this.#started && this.#endedBy) return { signal: this.#endedBy, whom: "self" };
        return { result, whom: this.#whom(result.signal ?? "") };
      } else if (verbose) {
        const line =
          event.type === "chosen"
            ? `ctl: running on ${event.node} (${event.reason})\n`
            : (await import("../output/summary.ts")).summarise([event.result]);
        await this.#writer.write("stderr", line);
        await this.#writer.flush();
      }
    }
    throw new Error("the execution ended without a result");
  }

  #write(stream: StreamName, data: Uint8Array): Promise<void> {
    // A half pty's standard error has passed no terminal yet, and the raw one here would not return the carriage.
    const bare = stream === "stderr" && this.request.streams.local?.raw && isatty(2);
    const bytes = bare ? Buffer.from(Buffer.from(data).toString("latin1").replaceAll("\n", "\r\n"), "latin1") : data;
    return this.#waitFor(this.#writer.write(stream, bytes));
  }

  async #waitFor(writing: Promise<void>): Promise<void> {
    this.#writingSince = performance.now();
    await writing;
    this.#writingSince = undefined;
  }

  get #stalled(): boolean {
    return this.#writingSince !== undefined && performance.now() - this.#writingSince >= STALL_MS;
  }

  async *#watched(input: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of input) {
      this.#lastTyped = chunk;
      yield chunk;
    }
  }

  /** A raw terminal has kept a key's signal from the script or pipeline that ctl is part of. */
  #whom(signal: string): Whom {
    const key = this.request.streams.terminal?.modes?.[KEYS[signal] ?? ""];
    return key !== undefined && this.#lastTyped?.includes(key) ? "group" : "self";
  }

  #forward(signal: string): void {
    if (signal === "SIGTSTP" && !this.#started) return void this.#suspend(signal, "self");
    if (isStopping(signal)) {
      // The process's end would wait behind its output, or behind a node that does not answer.
      if (this.#endedBy && (this.#stalled || !this.#started)) this.#leave({ signal, whom: "self" });
      this.#endedBy = signal;
    }
    if (this.#started || isStopping(signal)) this.#execution.signal(signal);
    if (signal === "SIGTSTP") this.#stopIfStalled();
    if (signal === "SIGCONT") clearInterval(this.#stopTimer);
  }

  /** Ctrl-Z stops a pipeline's reader too, and the report of the remote stop then waits behind unread output. */
  #stopIfStalled(): void {
    clearInterval(this.#stopTimer);
    const until = performance.now() + STOP_PATIENCE_MS;
    this.#stopTimer = setInterval(() => {
      if (performance.now() > until) return clearInterval(this.#stopTimer);
      if (!this.#stalled) return;
      this.#stoppedAhead = true;
      void this.#suspend("SIGTSTP", "self");
    }, STALL_MS).unref();
  }

  async #onStopped(signal: string): Promise<void> {
    await this.#waitFor(this.#writer.flush());
    if (this.#stoppedAhead) {
      this.#stoppedAhead = false;
      return this.#execution.signal("SIGCONT");
    }
    const whom = this.#whom(signal);
    this.#lastTyped = undefined;
    await this.#suspend(whom === "group" ? "SIGTSTP" : signal, whom);
  }

  async #suspend(signal: string, whom: Whom): Promise<void> {
    clearInterval(this.#stopTimer);
    this.#execution.pause();
    await this.client.flush();
    const { local } = this.request.streams;
    if (local) local.released(() => stopBy(signal, whom));
    else stopBy(signal, whom);
    // Two turns of the event loop let the SIGTERM of a `kill %1` go first.
    for (const _turn of [1, 2]) await new Promise(setImmediate);
    this.#execution.signal("SIGCONT");
  }
}

/** Runs the command, and ends ctl as the command ended. */
export async function standIn(request: Request): Promise<never> {
  const ending = await withClient(async (client) => {
    const reached = await new StandIn(client, request).follow();
    if (!("result" in reached)) await client.flush();
    return reached;
  });
  if ("status" in ending) process.exit(ending.status);
  if ("signal" in ending) dieOf(ending.signal, ending.whom);
  const { result, whom } = ending;
  if (result.status === "ok") process.exit(0);
  const { exitStatusOf, summarise } = await import("../output/summary.ts");
  if (result.status !== "failed" || result.error) {
    await print("stderr", summarise([result]));
  }
  if (result.status === "failed" && result.signal) dieOf(result.signal, whom);
  process.exit(exitStatusOf([result]));
}
