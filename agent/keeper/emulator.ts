// The terminal emulator, made safe for any output: no sequence may cost much more than filling the screen once.
// Its public interface can neither change a count nor parse at once, so this reaches into its core.
import { Terminal } from "@xterm/headless";

interface Core {
  registerCsiHandler(id: { final: string }, handler: (sequence: { params: Int32Array }) => boolean): void;
  unicodeService: { charProperties(code: number, preceding: number): number };
  _inputHandler: {
    parse(data: Uint8Array): void;
    _parser: Record<"_oscParser" | "_dcsParser", { dispose(): void }>;
  };
}

// Each cell takes 12 bytes, and the size comes from the user.
const LARGEST_SIDE = 1000;
const MOST_CELLS = 250_000;
// Programs repeat a character within one line.
const MOST_REPEATS = 10_000;
// Combining characters in one cell. A flag's emoji has six.
const MOST_MARKS = 8;
/** The bit of `charProperties` for a character that goes into the cell before it. */
const JOINS = 1;

export function sizeOf(columns: number, rows: number): { cols: number; rows: number } {
  const cols = Math.min(columns || 80, LARGEST_SIDE);
  return { cols, rows: Math.min(rows || 24, LARGEST_SIDE, Math.floor(MOST_CELLS / cols)) };
}

export class Emulator extends Terminal {
  declare private readonly _core: Core;

  constructor(columns: number, rows: number) {
    super({ ...sizeOf(columns, rows), scrollback: 0, allowProposedApi: true, logLevel: "off" });
    // These loop as often as they are told. The other counts stop at the screen's edge by themselves.
    for (const final of "STLM") this.limitCount(final, () => this.rows);
    for (const final of "IZ") this.limitCount(final, () => this.cols);
    this.limitCount("b", () => (this.modes.insertMode ? this.cols : Math.min(this.cols * this.rows, MOST_REPEATS)));
    this.limitMarks();
    // Titles, links, palettes and queries are never drawn again, and their handlers would hoard them.
    const { _oscParser, _dcsParser } = this._core._inputHandler._parser;
    _oscParser.dispose();
    _dcsParser.dispose();
  }

  /** Unlike `write`, it is done when it returns, and an exception does not block all later output. */
  parse(data: Uint8Array): void {
    this._core._inputHandler.parse(data);
  }

  private limitCount(final: string, most: () => number): void {
    this._core.registerCsiHandler({ final }, ({ params }) => {
      params[0] = Math.min(params[0] ?? 0, most());
      return false;
    });
  }

  private limitMarks(): void {
    const { unicodeService } = this._core;
    const propertiesOf = unicodeService.charProperties.bind(unicodeService);
    let marks = 0;
    unicodeService.charProperties = (code, preceding) => {
      const properties = propertiesOf(code, marks < MOST_MARKS ? preceding : 0);
      marks = properties & JOINS ? marks + 1 : 0;
      return properties;
    };
  }
}
