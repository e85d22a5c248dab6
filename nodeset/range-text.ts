import { padded, segmentsOf } from "./ordinal.ts";
import type { Tree } from "./tree.ts";

/** Evenly spaced values. `pad` is their width if the first has leading zeros, else 0. */
interface Run {
  first: bigint;
  last: bigint;
  step: bigint | undefined;
  pad: number;
}

/**
 * Writes one dimension's values as the items between brackets. `autostep` is the least number of evenly spaced values
 * that are written with a step. Runs break where ClusterShell breaks them.
 */
export function rangeItems(values: Tree, autostep: number): string[] {
  const items: string[] = [];
  /** Writes the run if it makes one item, and says whether it did. */
  const writeWhole = ({ first, last, step = 1n, pad }: Run): boolean => {
    if (step !== 1n && Number((last - first) / step) + 1 < autostep) return false;
    const end = first === last ? "" : `-${padded(last, pad)}${step === 1n ? "" : `/${step}`}`;
    items.push(padded(first, pad) + end);
    return true;
  };
  const writeEach = ({ first, step = 1n, pad }: Run, last: bigint): void => {
    for (let value = first; value <= last; value += step) items.push(padded(value, pad));
  };
  const close = (run: Run | undefined): void => {
    if (run && !writeWhole(run)) writeEach(run, run.last);
  };
  const extend = (run: Run | undefined, value: bigint, width: number): Run => {
    const pad = value.toString().length < width ? width : 0;
    if (!run || (run.pad > 0 ? run.pad !== width : pad > 0)) {
      close(run);
      return { first: value, last: value, step: undefined, pad };
    }
    const step = value - run.last;
    if (run.step === undefined || run.step === step) return { first: run.first, last: value, step, pad: run.pad };
    if (writeWhole(run)) return { first: value, last: value, step, pad };
    // The run's last value may yet start a range with this one.
    writeEach(run, run.last - 1n);
    return { first: run.last, last: value, step, pad: run.pad };
  };

  let run: Run | undefined;
  for (const { width, first, last } of segmentsOf(values)) {
    for (let value = first; value <= last; value = run.last + 1n) {
      run = extend(run, value, width);
      if (run.step === 1n) run.last = last;
    }
  }
  close(run);
  return items;
}
