import { StringDecoder } from "node:string_decoder";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Prompter } from "../../client/prompter.ts";
import { clientOf, connect } from "../../client/public/connect.ts";
import type { Selection } from "../../client/targets.ts";
import { chooseNodes } from "../../client/top/inventory.ts";
import { DeniedError } from "../../proto/errors.ts";
import { terminalPrompter } from "../prompt.ts";
import type { LocalTerminal } from "../terminal/local.ts";
import { dieOf, stopBy } from "../terminal/signals.ts";
import { Feed, type FeedOptions } from "./feed.ts";
import { drawFrame } from "./frame.ts";
import { keysOf, press, type Reachable } from "./keys.ts";
import { Screen } from "./screen.ts";
import type { Choices } from "./state.ts";

// Samples come one by one, and rows that moved with each could not be read.
const GATHER_MS = 250;
const CLOCK_MS = 1000;
const CONTROL = { interrupt: "\x03", redraw: "\x0c", suspend: "\x1a" };

class Top {
  readonly #screen = new Screen();
  readonly #asker = terminalPrompter();
  #feed: Feed | undefined;
  #reachable: Reachable = { places: 0, stride: 1, page: 1 };
  #timer: NodeJS.Timeout | undefined;
  #dueAt = 0;
  #questions = 0;
  #refuse: (error: Error) => void = () => {};

  /** A question of ssh's is asked on the ordinary screen. */
  readonly prompter: Prompter = {
    secret: (question) => this.#aside(() => this.#asker.secret(question)),
    line: (question) => this.#aside(() => this.#asker.line(question)),
    notice: (message) =>
      this.#feed && this.#questions === 0 ? this.#feed.notify(message) : this.#asker.notice(message),
  };

  constructor(
    private readonly terminal: LocalTerminal,
    private choices: Choices,
  ) {}

  /** Until the user quits. */
  async show(start: (onChange: () => void) => Feed): Promise<void> {
    const feed = start(() => this.#drawWithin(GATHER_MS));
    this.#feed = feed;
    process.stdout.on("resize", () => this.#redraw());
    this.terminal.onResize(() => this.#redraw());
    process.on("SIGTSTP", () => this.#suspend());
    try {
      this.terminal.enterRaw();
      feed.follow(this.choices);
      const refused = new Promise<never>((_, reject) => {
        this.#refuse = reject;
      });
      this.#draw();
      await Promise.race([this.#readKeys(feed), refused]);
    } finally {
      this.#feed = undefined;
      clearTimeout(this.#timer);
      feed.stop();
      this.#screen.leave();
      this.terminal.restore();
    }
  }

  async #readKeys(feed: Feed): Promise<void> {
    const decoder = new StringDecoder();
    for await (const typed of this.terminal.input()) {
      for (const key of keysOf(decoder.write(Buffer.from(typed)))) {
        if (key === CONTROL.interrupt) dieOf("SIGINT");
        if (key === CONTROL.suspend) this.#suspend();
        if (key === CONTROL.redraw) this.#screen.forget();
        const next = press(this.choices, key, this.#reachable);
        if (next === "quit") return;
        this.choices = next;
        feed.follow(next);
        this.#draw();
      }
    }
  }

  #suspend(): void {
    this.#screen.leave();
    this.terminal.released(() => stopBy("SIGTSTP"));
  }

  async #aside(ask: () => Promise<string | undefined>): Promise<string | undefined> {
    this.#questions++;
    this.#screen.leave();
    this.terminal.restore();
    try {
      return await ask();
    } finally {
      // This turn of the loop may still say that the terminal has input, and reading it after the answer would block.
      await nextTurn();
      if (--this.#questions === 0 && this.#feed) this.terminal.enterRaw();
    }
  }

  #redraw(): void {
    this.#screen.forget();
    this.#draw();
  }

  #drawWithin(ms: number): void {
    if (!this.#feed || performance.now() + ms >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = performance.now() + ms;
    this.#timer = setTimeout(() => this.#draw(), ms);
  }

  #draw(): void {
    this.#dueAt = Number.POSITIVE_INFINITY;
    this.#drawWithin(CLOCK_MS - (Date.now() % CLOCK_MS));
    if (!this.#feed || !this.terminal.raw) return;
    const readings = this.#feed.readings();
    const [first] = readings.nodes;
    if (first?.state === "denied" && readings.nodes.every(({ state }) => state === "denied")) {
      this.#refuse(new DeniedError(`cannot watch ${first.node}: ${first.reason}`));
    }
    const { lines, reachable } = drawFrame(this.choices, readings, this.#screen.size, !process.env.NO_COLOR);
    this.#reachable = reachable;
    this.#screen.show(lines);
  }
}

export async function showTop(
  terminal: LocalTerminal,
  selection: Selection,
  options: Omit<FeedOptions, "nodes">,
  choices: Choices,
): Promise<void> {
  const top = new Top(terminal, choices);
  const client = clientOf(await connect({ prompter: top.prompter }));
  try {
    const nodes = await chooseNodes(client, selection, options.reach);
    await top.show((onChange) => new Feed(client, { ...options, nodes }, onChange));
  } finally {
    await client.close();
  }
}
