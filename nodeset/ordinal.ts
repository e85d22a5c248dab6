/*
 * An ordinal is the place of a run of digits among all such runs, shorter ones first: "0" to "9" are 0 to 9,
 * "00" to "99" are 10 to 109, and so on. That keeps "7" and "007" apart, is node-set order, and makes padded and
 * unpadded ranges plain intervals.
 */

const firstOrdinals: bigint[] = [0n, 0n];

/** The ordinal of `width` zeros. */
export function firstOfWidth(width: number): bigint {
  let first = firstOrdinals[width];
  if (first === undefined) {
    first = (10n ** BigInt(width) - 10n) / 9n;
    firstOrdinals[width] = first;
  }
  return first;
}

export function ordinalOf(digits: string): bigint {
  // Through a double is the quicker way, and exact up to 15 digits.
  return firstOfWidth(digits.length) + BigInt(digits.length <= 15 ? Number(digits) : digits);
}

function widthOf(ordinal: bigint): number {
  let width = 1;
  while (firstOfWidth(width + 1) <= ordinal) width++;
  return width;
}

export function digitsOf(ordinal: bigint): string {
  const width = widthOf(ordinal);
  return padded(ordinal - firstOfWidth(width), width);
}

export function padded(value: bigint, width: number): string {
  return value.toString().padStart(width, "0");
}

/** Consecutive values, all written with `width` digits. */
export interface Segment {
  readonly width: number;
  readonly first: bigint;
  readonly last: bigint;
}

/** Cuts intervals of ordinals wherever the number of digits changes. */
export function segmentsOf(intervals: Iterable<{ readonly low: bigint; readonly high: bigint }>): Segment[] {
  const segments: Segment[] = [];
  for (const { low, high } of intervals) {
    for (let width = widthOf(low), from = low; from <= high; width++) {
      const base = firstOfWidth(width);
      const next = firstOfWidth(width + 1);
      segments.push({ width, first: from - base, last: (high < next ? high : next - 1n) - base });
      from = next;
    }
  }
  return segments;
}
