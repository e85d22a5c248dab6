import { randomBytes } from "node:crypto";
import { PassThrough } from "node:stream";
import { messageOf } from "../../proto/errors.ts";
import { signalName, signalNumber } from "../../proto/signals.ts";
import type { InputCursor } from "../input.ts";
import { openRelay, type Relay } from "../messages/relay.ts";
import { isStopping, type Launch, type Outcome, type Target } from "../transport.ts";
import { Aside } from "./aside.ts";
import { killScript, resizeScript, type Started, signalScript } from "./control.ts";
import { feed } from "./feed.ts";
import { type Channel, DialError, type DialOptions, type ShellHost } from "./host.ts";
import { Output } from "./output.ts";
import { endOfInput, terminalLine } from "./terminal.ts";
import { noExit, type Report, timedOut, type Verdict, verdictOf } from "./verdict.ts";
import { execLine, type Identity } from "./words.ts";
import { wrapperScript } from "./wrapper.ts";

// How long background processes may go on writing after the exit, as under an agent.
const DRAIN_MS = 250;
// A node that has not confirmed a kill or a timeout after this long is given up.
const ANSWER_MS = 10_000;
// A control script also fails if the command has just ended. This is how long the news of that may take.
const EXIT_NEWS_MS = 500;
const STOPS = ["SIGTSTP", "SIGTTIN", "SIGTTOU"];
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** A way to the shells of nodes. `id` must be in the arguments of any process that it adds to the command's group. */
export interface Route {
  readonly transport: Outcome["transport"];
  dial(node: string, options: DialOptions, id: string): Promise<ShellHost>;
}

/** One command on one node, from the queue to its outcome. */
export class ShellProcess {
  readonly #identity: Identity = {
    id: `ctl${randomBytes(12).toString("hex")}`,
    token: randomBytes(12).toString("hex"),
  };
  readonly #dialling = new AbortController();
  readonly #report: Report = {};
  readonly #sent = new Set<string>();
  readonly #timers = new Set<NodeJS.Timeout>();
  #outputs: Output[] = [];
  #host: ShellHost | undefined;
  #channel: Channel | undefined;
  #relay: Relay | undefined;
  #cursor: InputCursor | undefined;
  /** When the script was sent. Until then the command has surely not started. */
  #sentAt: number | undefined;
  #started: Started | undefined;
  /** Control scripts that wait for the wrapper's pid. */
  #orders: [what: string, script: (started: Started) => string][] = [];
  #aside: Aside | undefined;
  #size: [columns: number, rows: number] | undefined;
  #resizing: Promise<void> | undefined;
  /** Standard error, as taken out of a terminal's stream. */
  #apart: PassThrough | undefined;
  #stalled: Verdict | undefined;
  #ended = false;

  constructor(
    private readonly route: Route,
    private readonly target: Target,
    readonly launch: Launch,
    private readonly notice: (message: string) => void,
    private readonly onEnd: () => void,
  ) {}

  async run(): Promise<void> {
    if (this.#ended) return;
    const { id } = this.#identity;
    const { user, sshAgent, terminal } = this.launch.spec;
    const options = { user, sshAgent, timeoutMs: this.launch.connectTimeoutMs };
    try {
      const host = await this.route.dial(this.target.node, { ...options, signal: this.#dialling.signal }, id);
      if (this.#ended) return host.release();
      this.#host = host;
      this.#aside = new Aside(host, id, this.launch.connectTimeoutMs + ANSWER_MS);
      const { messages } = this.launch;
      this.#relay = messages && openRelay(messages, this.target.rank, this.route.transport !== "local");
      const channel = await host.exec(terminal ? terminalLine(id) : execLine(id), { terminal, relay: this.#relay });
      // A failed write means that the channel has closed, and `closed` says why.
      channel.stdin.on("error", () => this.#cursor?.close());
      if (this.#ended) return channel.destroy();
      await this.#follow(channel);
    } catch (error) {
      const status = error instanceof DialError ? error.status : "unreachable";
      this.#end(noExit(this.#sentAt === undefined ? status : "lost", messageOf(error)));
    }
  }

  signal(name: string): void {
    if (name === "SIGKILL") this.kill();
    else if (this.#sentAt === undefined) {
      if (isStopping(name)) this.#end(noExit("skipped", `stopped by ${name} before it started`));
    } else if (signalNumber(name)) {
      this.#sent.add(name);
      void this.#order(name, (started) => signalScript(started, name, isStopping(name)));
    }
  }

  /** Ends as `skipped`, unless the command has been sent. */
  withdraw(): void {
    if (this.#sentAt === undefined) this.#end(noExit("skipped", "stopped before it started"));
  }

  kill(): void {
    this.withdraw();
    void this.#order("the kill", killScript);
    this.#giveUpAfter(ANSWER_MS, "the node did not confirm the kill: the command may still be running");
  }

  resize(columns: number, rows: number): void {
    if (!this.launch.spec.terminal) return;
    this.#size = [columns, rows];
    if (!this.#started || this.#ended) return;
    if (this.#channel?.resize) this.#channel.resize(columns, rows);
    else this.#resizing = this.#order("the new size", (started) => resizeScript(started, columns, rows));
  }

  hangUp(): void {
    this.#end(noExit(this.#sentAt === undefined ? "skipped" : "lost", "no longer followed"));
  }

  async #follow(channel: Channel): Promise<void> {
    this.#channel = channel;
    const { terminal } = this.launch.spec;
    if (terminal) channel.stderr.on("error", () => {}).resume();
    if (terminal?.separateStderr) this.#apart = new PassThrough();
    const streams = { stdout: channel.stdout, stderr: terminal ? this.#apart : channel.stderr };
    this.#outputs = (["stdout", "stderr"] as const).flatMap((name) => {
      const stream = streams[name];
      if (!stream) return [];
      const output: Output = new Output(stream, this.#identity.token, {
        data: (data, consumed) => {
          if (this.#ended) return consumed();
          // Standard error can overtake the record that says so.
          this.target.started();
          this.target.output(name, data, consumed);
        },
        record: (words) => (name === "stdout" ? this.#note(words) : this.#drainIfOver()),
        noise: () => name === "stdout" && output.noise.includes(`${this.#identity.id}\n`) && this.#go(channel),
      });
      return output;
    });
    void this.#outputs[0]?.ended.then(() => this.#apart?.end());
    const seconds = this.launch.connectTimeoutMs / 1000;
    this.#after(this.launch.connectTimeoutMs, () => {
      if (this.#sentAt !== undefined) return;
      this.#end(noExit("unreachable", `the login shell was not ready after ${seconds} s: check its start-up files`));
    });
    const [{ exitCode, error }] = await Promise.all([channel.closed, ...this.#outputs.map(({ ended }) => ended)]);
    if (this.#sentAt !== undefined) {
      this.#conclude(error?.message ?? "the shell that watched the command ended without its exit status");
    } else if (error) this.#end(noExit(error.status, error.message));
    else {
      const said = this.#outputs.map(({ noise }) => noise.trim().split("\n").at(-1)).findLast(Boolean);
      const how = exitCode === null ? "" : ` with exit code ${exitCode}`;
      this.#end(noExit("unreachable", `the login shell ended${how} before the command${said ? `: ${said}` : ""}`));
    }
  }

  #go(channel: Channel): void {
    if (this.#ended || this.#sentAt !== undefined) return;
    this.#cursor = this.launch.input?.open();
    this.#sentAt = performance.now();
    channel.forward?.();
    channel.stdin.write(wrapperScript(this.#identity, this.target, this.launch, this.#relay));
    const { timeoutMs } = this.launch.spec;
    if (timeoutMs) this.#giveUpAfter(timeoutMs + ANSWER_MS, "the node did not answer after the timeout");
  }

  #note([kind, ...words]: string[]): void {
    if (this.#ended) return;
    if (kind === "started") this.#begin(words);
    if (kind === "stopped" && this.launch.spec.jobControl) this.#noteStop(signalName(Number(words[0])));
    if (kind === "stderr") {
      const data = Buffer.from(words[0] ?? "", "hex");
      if (this.#apart?.writable) this.#apart.write(data, this.#outputs[0]?.charge(data.length));
      return;
    }
    if (kind === "closed" || kind === "exit") this.#cursor?.close();
    // This ends the relay. After a timeout, what is left of the tree must not see an end of input.
    const relayed = kind === "exit" && !words.includes("late") && !this.launch.spec.terminal;
    if (relayed && this.#channel?.stdin.writable) this.#channel.stdin.end();
    if (kind) this.#report[kind] = words;
    this.#drainIfOver();
  }

  /** Without a terminal, our SIGTSTP takes effect as SIGSTOP. */
  #noteStop(signal: string): void {
    const asked = this.#sent.delete("SIGTSTP") ? "SIGTSTP" : "SIGSTOP";
    this.target.stopped?.(STOPS.includes(signal) ? signal : asked);
  }

  #begin([wrapper, command, tty]: string[]): void {
    this.#started = { id: this.#identity.id, wrapper: Number(wrapper), command: Number(command) || undefined, tty };
    this.target.started();
    for (const [what, script] of this.#orders.splice(0)) void this.#order(what, script);
    if (this.#size) this.resize(...this.#size);
    if (this.#channel) this.#feed(this.#channel);
  }

  #feed({ stdin }: Channel): void {
    const { inputStallMs = 0, spec } = this.launch;
    const end = (lastByte?: number): void => {
      if (spec.terminal) stdin.write(endOfInput(spec.terminal, lastByte));
      else stdin.end();
    };
    const giveUp = (why: string): void => {
      this.#stalled = noExit("lost", `killed, because ${why}`);
      this.#cursor?.close();
      this.kill();
    };
    const onStall = (): void => {
      if (!this.#report.exit && !this.#report.closed) giveUp(`it took no input for ${inputStallMs / 1000} s`);
    };
    if (this.#cursor) {
      const feeding = { stallMs: inputStallMs || undefined, onStall, ahead: () => this.#resizing, end };
      feed(this.#cursor, stdin, feeding).catch((error) => giveUp(`its input could not be sent: ${messageOf(error)}`));
    } else if (spec.terminal) end();
  }

  /** Runs a control script: through standard input if the command does not use that, else on a channel of its own. */
  async #order(what: string, script: (started: Started) => string): Promise<void> {
    if (this.#ended || this.#report.exit) return;
    if (!this.#started) this.#orders.push([what, script]);
    else if (!this.launch.input && !this.launch.spec.terminal) this.#channel?.stdin.write(`\n${script(this.#started)}`);
    else {
      await this.#aside?.run(script(this.#started)).catch((error: unknown) => {
        const message = `${this.target.node}: ${what} was not delivered, and the command goes on: ${messageOf(error)}`;
        this.#after(EXIT_NEWS_MS, () => this.#report.status || this.#ended || this.notice(message));
      });
    }
  }

  #drainIfOver(): void {
    const { swept } = this.#report;
    const exited = this.#outputs.every((output) => output.exited);
    const over = timedOut(this.#report) ? swept && (exited || swept.length > 0) : exited;
    if (over) this.#after(DRAIN_MS, () => this.#conclude("the node's report was garbled"));
  }

  #giveUpAfter(ms: number, why: string): void {
    this.#after(ms, () => {
      // The answer may be waiting behind output that our own reader has not taken.
      if (this.#outputs.some((output) => output.heldWithin(ANSWER_MS))) this.#giveUpAfter(ANSWER_MS, why);
      else this.#conclude(why);
    });
  }

  /** `why` explains a loss. An exit status counts only if the output before it has come too. */
  #conclude(why: string): void {
    for (const output of this.#outputs) output.flush();
    const whole = timedOut(this.#report) || this.#outputs.every((output) => output.exited);
    const verdict = whole ? verdictOf(this.#report, this.launch.spec, this.#sent) : undefined;
    this.#end(this.#stalled ?? verdict ?? noExit("lost", why));
  }

  #after(ms: number, action: () => void): void {
    if (this.#ended || ms > LONGEST_TIMER_MS) return;
    // If this process was suspended, what has arrived meanwhile is read first.
    this.#timers.add(setTimeout(() => setImmediate(action), ms));
  }

  #end(verdict: Verdict): void {
    if (this.#ended) return;
    this.#ended = true;
    for (const timer of this.#timers) clearTimeout(timer);
    if (!this.#channel) this.#dialling.abort();
    this.#cursor?.close();
    this.#channel?.destroy();
    this.#aside?.close();
    this.#relay?.revoke();
    this.#host?.release();
    const durationMs = this.#sentAt === undefined ? 0 : Math.round(performance.now() - this.#sentAt);
    const transport = verdict.status === "skipped" ? null : this.route.transport;
    this.target.ended({ ...verdict, transport, durationMs });
    this.onEnd();
  }
}
