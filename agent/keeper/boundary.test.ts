import fc from "fast-check";
import { expect, test } from "vitest";
import { wholeLength } from "./boundary.ts";

const SEQUENCES = ["\x1b[1;31m", "\x1b[?1049h", "\x1b(0", "\x1b7", "\x1b]0;é\x07", "\x1b]2;a\x1b\\", "\x1bP1$r\x1b\\"];
const unit = fc.constantFrom("a", "\n", "é", "€", "😀", ...SEQUENCES);

test("output is cut only between characters and sequences, and as late as can be", () => {
  const property = fc.property(fc.array(unit), unit, (units, last) => {
    const whole = Buffer.from(units.join(""));
    const bytes = Buffer.from(units.join("") + last);
    for (let cut = whole.length; cut < bytes.length; cut++) {
      expect(wholeLength(bytes.subarray(0, cut))).toBe(whole.length);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
