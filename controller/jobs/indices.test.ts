import fc from "fast-check";
import { expect, test } from "vitest";
import { Indices } from "./indices.ts";

const range = fc
  .record({ first: fc.nat(150), length: fc.nat(120), step: fc.nat(7) })
  .map(({ first, length, step }) => ({ first, last: first + length, step }));

test("ranges in any order answer as the list of their indices would", () => {
  const property = fc.property(fc.array(range, { maxLength: 20 }), fc.uniqueArray(fc.nat(280)), (ranges, except) => {
    const all = Array.from({ length: 280 }, (_, index) => index);
    const listed = all.filter((n) =>
      ranges.some((r) => n >= r.first && n <= r.last && (n - r.first) % (r.step || 1) === 0),
    );
    const indices = new Indices(ranges);
    expect([indices.length, indices.last]).toEqual([listed.length, listed.at(-1) ?? 0]);
    expect(all.map((n) => indices.from(n))).toEqual(all.map((n) => listed.find((each) => each >= n) ?? Infinity));
    const left = listed.filter((n) => !except.includes(n));
    const [firsts, lasts] = [-1, 1].map((side) => left.filter((n) => !left.includes(n + side)));
    expect([...indices.stretches(except.sort((a, b) => a - b))]).toEqual(
      firsts?.map((first, at) => [first, lasts?.[at]]),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  ["one range", [{ first: 1, last: 100_000, step: 0 }], 1],
  ["odd and even", [1, 2].map((first) => ({ first, last: 100_000, step: 2 })), 1],
  ["interleaved steps", [2, 3].map((step) => ({ first: 0, last: 100_000, step })), 2],
])("%s of a large array take no more ranges than were given", (_, ranges, held) => {
  expect(new Indices(ranges).ranges).toHaveLength(held);
});
