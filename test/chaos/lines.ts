// All input and output of the load is lines of `ID NUMBER`, from 1, so that a history need not hold the bytes.

export interface Lines {
  /** Stretches of consecutive numbers, as they came. */
  ranges: [number, number][];
  /** The first few lines that are not of this form. */
  strays: string[];
  /** What follows the last line feed. */
  rest: string;
}

const MAX_STRAYS = 5;

export function numbered(id: string, first: number, count: number): Buffer {
  return Buffer.from(Array.from({ length: count }, (_, index) => `${id} ${first + index}\n`).join(""));
}

export class Tally {
  readonly lines: Lines = { ranges: [], strays: [], rest: "" };

  constructor(private readonly id: string) {}

  add(data: Uint8Array): void {
    const { ranges, strays } = this.lines;
    const lines = (this.lines.rest + Buffer.from(data).toString("latin1")).split("\n");
    this.lines.rest = lines.pop() ?? "";
    for (const line of lines) {
      const number = Number.parseInt(line.slice(this.id.length + 1), 10);
      const last = ranges.at(-1);
      if (line !== `${this.id} ${number}`) {
        if (strays.length < MAX_STRAYS) strays.push(line.slice(0, 200));
      } else if (last?.[1] === number - 1) last[1] = number;
      else ranges.push([number, number]);
    }
  }
}
