import { createInterface } from "node:readline";
import type { Channel, ShellHost } from "./host.ts";
import { execLine } from "./words.ts";

/** A second session that runs control scripts in order. It opens when first needed, and again after a failure. */
export class Aside {
  #session: { channel: Channel; lines: AsyncIterator<string> } | undefined;
  #last: Promise<unknown> = Promise.resolve();
  #closed = false;

  constructor(
    private readonly host: ShellHost,
    private readonly id: string,
    private readonly answerMs: number,
  ) {}

  /** Rejects if the script failed, or is not known to have run. */
  run(script: string): Promise<void> {
    const done = this.#last.then(() => this.#run(script));
    this.#last = done.catch(() => {});
    return done;
  }

  close(): void {
    this.#closed = true;
    this.#session?.channel.destroy();
  }

  async #open(opening: string): Promise<{ channel: Channel; lines: AsyncIterator<string> }> {
    const channel = await this.host.exec(execLine(this.id), { opening });
    channel.stdin.on("error", () => {});
    channel.stderr.on("error", () => {}).resume();
    const reader = createInterface({ input: channel.stdout.on("error", () => {}) });
    void channel.closed.then(() => reader.close());
    return { channel, lines: reader[Symbol.asyncIterator]() };
  }

  async #run(script: string): Promise<void> {
    if (this.#closed) return;
    const order = `${script}echo ${this.id} $?\n`;
    if (this.#session) this.#session.channel.stdin.write(order);
    else this.#session = await this.#open(order);
    if (this.#closed) return this.close();
    const { channel, lines } = this.#session;
    let silent = false;
    const timer = setTimeout(() => {
      silent = true;
      channel.destroy();
    }, this.answerMs);
    try {
      for (let line = await lines.next(); !line.done; line = await lines.next()) {
        if (line.value === `${this.id} 0`) return;
        if (line.value.startsWith(`${this.id} `)) throw new Error("a second session could not reach the command");
      }
    } finally {
      clearTimeout(timer);
    }
    this.#session = undefined;
    if (silent) throw new Error(`a second session did not answer within ${this.answerMs / 1000} s`);
    throw (await channel.closed).error ?? new Error("a second session ended early");
  }
}
