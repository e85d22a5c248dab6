import { expect, test, vi } from "vitest";
import { Backlog } from "./backlog.ts";
import { Emulator } from "./emulator.ts";
import { Screen } from "./screen.ts";

function shown(text: string, columns = 10, rows = 4): string[] {
  const emulator = new Emulator(columns, rows);
  emulator.parse(Buffer.from(text));
  return Array.from({ length: rows }, (_, y) => emulator.buffer.active.getLine(y)?.translateToString(true) ?? "");
}

const FINALS = Array.from({ length: 63 }, (_, index) => String.fromCharCode(0x40 + index));
const TEXT = "one\r\ntwo\r\nthree\x1b[2;2H";

test.for(["\x1b[", "\u009b"])("a huge count acts as one that covers the screen, after %j", (introducer) => {
  for (const final of [..."STLM@PXIZ", " @", " A", "'}", "'~"]) {
    expect(shown(`${TEXT}${introducer}2000000000${final}x`), final).toEqual(shown(`${TEXT}\x1b[10${final}x`));
  }
  expect(shown(`${TEXT}${introducer}S`)).toEqual(["two", "three", "", ""]);
  expect(shown(`a${introducer}3b`)[0]).toBe("aaaa");
  expect(shown(`a${introducer}2000000000b`)[0]).toBe("a".repeat(10));
});

test("every control sequence ends, whatever its numbers and the character before it", () => {
  const emulator = new Emulator(10, 4);
  for (const before of ["a", "漢", `e${"\u0301".repeat(100)}`, "\x1b[4ha"]) {
    for (const prefix of ["", "?", ">"]) {
      for (const final of ["", " ", "'", "$", "!", '"'].flatMap((middle) => FINALS.map((last) => middle + last))) {
        emulator.parse(Buffer.from(`${before}\x1b[${prefix}2000000000;2000000000;2000000000${final}`));
      }
    }
  }
  expect([emulator.cols, emulator.rows, emulator.buffer.active.length]).toEqual([10, 4, 4]);
});

test("a cell takes only so many combining marks", () => {
  expect(shown("e\u0301\u0302x")[0]).toBe("e\u0301\u0302x");
  expect(shown(`e${"\u0301".repeat(100_000)}`).join("").length).toBeLessThan(100);
});

test("titles and links are not kept", () => {
  const emulator = new Emulator(10, 4);
  const titled = vi.fn();
  emulator.onTitleChange(titled);
  emulator.parse(Buffer.from("\x1b]2;title\x07\x1b[22t\x1b]8;;file:///a\x07link\x1b]8;;\x07\x1bP$qm\x1b\\!"));
  expect(titled).not.toHaveBeenCalled();
  expect(emulator.markers).toEqual([]);
  expect(emulator.buffer.active.getLine(0)?.translateToString(true)).toBe("link!");
});

test("a huge terminal is emulated in part", () => {
  const { cols, rows } = new Emulator(2 ** 32 - 1, 2 ** 32 - 1);
  expect([cols, rows]).toEqual([1000, 250]);
});

test("much plain output is drawn exactly, up to the call", async () => {
  const screen = new Screen(80, 24, () => {});
  screen.write(Buffer.from("top\x1b[2;24r\x1b[2H"));
  for (let chunk = 0; chunk < 100; chunk++) screen.write(Buffer.from(`\x1b[31mline\x1b[0m ${chunk}\r\n`.repeat(100)));
  const painted = screen.paint();
  screen.write(Buffer.from("later"));
  const lines = shown((await painted).data.toString(), 80, 24);
  expect([lines[0], lines[22], lines[23]]).toEqual(["top", "line 99", ""]);
});

test.for(["\x1bc", "\x1b]\u009c\u009b2J\u009b2J"])(
  "a flood of %j is parsed in slices, and mostly skipped",
  async (costly) => {
    let cpuMicroseconds = 0;
    const clock = vi.spyOn(process, "cpuUsage").mockImplementation(() => ({ user: cpuMicroseconds, system: 0 }));
    vi.useFakeTimers();
    const slices: string[] = [];
    const parse = (data: Uint8Array): void => {
      slices.push(Buffer.from(data).toString());
      cpuMicroseconds += 5000;
      vi.advanceTimersByTime(5);
    };
    const waits: boolean[] = [];
    const backlog = new Backlog({ cols: 1000, rows: 250, parse }, (wait) => waits.push(wait));
    backlog.add(Buffer.from(`${costly.repeat(300_000)}\x18prompt`));
    await vi.runAllTimersAsync();
    vi.useRealTimers();
    clock.mockRestore();
    expect(slices.length).toBeLessThan(300);
    expect(Math.max(...slices.map(({ length }) => length))).toBeLessThan(12);
    expect(slices.join("")).toMatch(/prompt$/);
    expect([waits[0], waits.at(-1)]).toEqual([true, false]);
  },
);
