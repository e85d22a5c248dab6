/** The candidate that `typed` most likely stands for: the same but for case, or a slip or two away. */
export function nearest(typed: string, candidates: readonly string[]): string | undefined {
  const wanted = typed.toLowerCase();
  let best: string | undefined;
  let bound = wanted.length <= 4 ? 2 : 3;
  for (const candidate of candidates) {
    if (candidate === typed || Math.abs(candidate.length - wanted.length) >= bound) continue;
    const slips = distance(wanted, candidate.toLowerCase());
    if (slips < bound && slips < wanted.length) {
      best = candidate;
      bound = slips;
    }
  }
  return best;
}

/** Counts characters added, dropped, replaced, or swapped with their neighbour. */
function distance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => (i === 0 || j === 0 ? i + j : (rows[i - 1]?.[j - 1] ?? 0));
  for (let i = 1; i <= a.length; i++) {
    const row: number[] = [];
    rows.push(row);
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const diagonal = at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1);
      row.push(Math.min(at(i - 1, j) + 1, at(i, j - 1) + 1, diagonal, swapped ? at(i - 2, j - 2) + 1 : diagonal));
    }
  }
  return at(a.length, b.length);
}
