import { stripVTControlCharacters } from "node:util";
import fc from "fast-check";
import stringWidth from "string-width";
import { expect, test } from "vitest";
import { madeUpReadings } from "../bench/top-readings.ts";
import { drawFrame } from "../cli/top/frame.ts";
import { firstChoices } from "../cli/top/state.ts";

test("every frame fills its screen exactly, with no escape but its own tones", () => {
  const size = fc.record({ columns: fc.integer({ min: 1, max: 220 }), rows: fc.integer({ min: 1, max: 40 }) });
  const command = fc.string({
    unit: fc.constantFrom("a", " ", "漢", "😀", "\x1b[2J", "\n", "\x9b", "\u202e"),
    maxLength: 90,
  });
  const view = fc.constantFrom("processes", "load", "heat", "jobs");
  const property = fc.property(size, view, fc.nat(300), command, (size, view, count, command) => {
    const { lines } = drawFrame(firstChoices(view), madeUpReadings(count, command), size, false);
    // Without colour, these are all the tones.
    const plain = lines.map((line) => line.replace(/\p{Cc}\[(0;(1|2|7|1;4))?m/gu, ""));
    expect(plain.join("")).not.toMatch(/\p{Cc}|\u202e/u);
    expect(plain.map((line) => stringWidth(line))).toEqual(Array(size.rows).fill(size.columns));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a heat map holds 5,000 nodes at 80 by 24, and the one that is down shows", () => {
  const readings = madeUpReadings(5000, "solver");
  readings.nodes[4999] = { node: "node5000", history: [], state: "down", reason: "the agent is down" };
  const { lines } = drawFrame(firstChoices("heat"), readings, { columns: 80, rows: 24 }, true);
  expect(stripVTControlCharacters(lines.join("\n"))).toMatch(/worst of 5 nodes[\s\S]*[▁-█]x *\n/);
});

test("the keys' orders put the largest first", () => {
  const choices = { ...firstChoices("load"), loadOrder: "load" as const };
  const { reachable } = drawFrame(choices, madeUpReadings(50, "solver"), { columns: 80, rows: 24 }, true);
  expect(reachable.selected).toBe("node50");
});
