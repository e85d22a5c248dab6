// What a pty shows, so that it can be drawn again.
import { SerializeAddon } from "@xterm/addon-serialize";
import { Backlog } from "./backlog.ts";
import { Emulator, sizeOf } from "./emulator.ts";

const SHOW_CURSOR = 25;
/** Those that the serializer leaves out: the cursor, and the encodings of the mouse. */
const EXTRA_MODES = [SHOW_CURSOR, 1005, 1006, 1015, 1016];
/** Plain text, the main screen, the whole of it, and empty. */
const BLANK = "\x1b[?1049l\x1b[0m\x1b[r\x1b[?6l\x1b[4l\x1b[?7h\x1b(B\x1b[H\x1b[2J";

export class Screen {
  private readonly terminal: Emulator;
  private readonly backlog: Backlog;
  private readonly serializer = new SerializeAddon();
  private readonly modes = new Map<number, boolean>();
  private region: [number, number] | undefined;
  private charset = "B";
  /** Of a resize that waits its turn. */
  private nextSize: { cols: number; rows: number } | undefined;

  constructor(columns: number, rows: number, throttle: (wait: boolean) => void) {
    this.terminal = new Emulator(columns, rows);
    this.backlog = new Backlog(this.terminal, throttle);
    this.terminal.loadAddon(this.serializer);
    this.watch();
  }

  write(data: Uint8Array): void {
    this.backlog.add(data);
  }

  resize(columns: number, rows: number): void {
    const isQueued = this.nextSize !== undefined;
    this.nextSize = sizeOf(columns, rows);
    if (isQueued) return;
    this.backlog.add(() => {
      const size = this.nextSize;
      this.nextSize = undefined;
      if (size) this.terminal.resize(size.cols, size.rows);
    });
  }

  /** Draws all that was written before this call, but for the last `behind` bytes. */
  paint(): Promise<{ data: Buffer; behind: number }> {
    return new Promise((resolve, reject) =>
      this.backlog.add(() => {
        try {
          resolve({ data: Buffer.from(this.draw()), behind: this.backlog.behind });
        } catch (error) {
          reject(error);
        }
      }),
    );
  }

  private draw(): string {
    const { buffer, modes, cols } = this.terminal;
    const { cursorX, cursorY } = buffer.active;
    // The serializer would carry the current colours from the main screen onto the alternate one.
    let text = BLANK + this.serializer.serialize().replace("\x1b[?1049h", "\x1b[0m$&");
    if (this.region) text += `\x1b[${this.region.join(";")}r`;
    // Moving would cancel a wrap that is due, but the two above have moved already.
    if (cursorX < cols || this.region || modes.originMode) {
      const top = modes.originMode ? (this.region?.[0] ?? 1) : 1;
      text += `\x1b[${cursorY + 2 - top};${cursorX + 1}H`;
    }
    for (const [mode, on] of this.modes) text += `\x1b[?${mode}${on ? "h" : "l"}`;
    return `${text}\x1b(${this.charset}`;
  }

  /** Follows the state that the emulator does not show. Each handler leaves the sequence to the emulator too. */
  private watch(): void {
    const { terminal } = this;
    const { parser } = terminal;
    const passing =
      <Values extends unknown[]>(note: (...values: Values) => void) =>
      (...values: Values): boolean => {
        note(...values);
        return false;
      };
    const wholeScreen = (): void => {
      this.region = undefined;
    };
    terminal.onResize(wholeScreen);
    terminal.buffer.onBufferChange(wholeScreen);
    const reset = passing(() => {
      wholeScreen();
      this.charset = "B";
      for (const mode of this.modes.keys()) this.modes.set(mode, mode === SHOW_CURSOR);
    });
    parser.registerEscHandler({ final: "c" }, reset);
    parser.registerCsiHandler({ intermediates: "!", final: "p" }, reset);
    const setRegion = passing(([top, bottom]: (number | number[])[]) => {
      const region: [number, number] = [Number(top) || 1, Math.min(Number(bottom) || terminal.rows, terminal.rows)];
      if (region[0] < region[1]) this.region = region[0] === 1 && region[1] === terminal.rows ? undefined : region;
    });
    parser.registerCsiHandler({ final: "r" }, setRegion);
    for (const final of "hl") {
      const setModes = passing((modes: (number | number[])[]) => {
        for (const mode of EXTRA_MODES) if (modes.includes(mode)) this.modes.set(mode, final === "h");
      });
      parser.registerCsiHandler({ prefix: "?", final }, setModes);
    }
    for (const final of "0B") {
      const setCharset = passing(() => {
        this.charset = final;
      });
      parser.registerEscHandler({ intermediates: "(", final }, setCharset);
    }
  }
}
