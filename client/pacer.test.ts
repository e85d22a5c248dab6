import { expect, test } from "vitest";
import { Pacer, UNLIMITED } from "./pacer.ts";

const TWO = { atOnce: 2 };

test("a transport's capacity holds back only its own nodes", () => {
  const pacer = new Pacer(8, {}, (rank) => (rank % 2 ? TWO : UNLIMITED));
  expect([pacer.take(), pacer.take()]).toEqual([[0, 1, 2, 3, 4, 6], []]);
  pacer.release(0);
  expect(pacer.take()).toEqual([]);
  pacer.release(3);
  expect([pacer.take(), pacer.waiting]).toEqual([[5], 1]);
});

test("a fanout stands in for the capacities", () => {
  expect(new Pacer(8, { fanout: 3 }, () => TWO).take()).toEqual([0, 1, 2]);
});

test("a batch ends before the next starts, also when a node changes its transport", () => {
  const pacer = new Pacer(5, { batch: { percent: 40 } });
  expect(pacer.take()).toEqual([0, 1]);
  pacer.release(0);
  pacer.requeue(1);
  expect([pacer.take(), pacer.take()]).toEqual([[1], []]);
  pacer.release(1);
  expect(pacer.take()).toEqual([2, 3]);
});

test("nodes that change their transport wait for its capacity, in order", () => {
  let capacity = UNLIMITED;
  const pacer = new Pacer(4, {}, () => capacity);
  pacer.take();
  capacity = TWO;
  for (const rank of [3, 0, 2]) pacer.requeue(rank);
  expect([pacer.take(), pacer.stop()]).toEqual([[0, 2], [3]]);
});

test("the budget is spent by one failure more than it allows", () => {
  const pacer = new Pacer(3, { maxFail: 1 });
  expect([pacer.fail(), pacer.fail(), new Pacer(3, {}).fail()]).toEqual([false, true, false]);
});

test("under any pacing, each rank starts or is skipped, once, and none starts after a stop", () => {
  let seed = 1;
  const below = (bound: number): number => {
    seed = (seed * 48271) % 2147483647;
    return seed % bound;
  };
  for (let round = 0; round < 300; round++) {
    const [size, fanout, stopAt] = [1 + below(30), below(5) || undefined, below(40)];
    const pacer = new Pacer(size, { fanout, batch: below(9) || undefined }, () => TWO);
    const running = pacer.take();
    const seen = [...running];
    for (let step = 0; running.length > 0; step++) {
      expect(running.length).toBeLessThanOrEqual(fanout ?? 2);
      if (step === stopAt) seen.push(...pacer.stop());
      pacer.release(running.splice(below(running.length), 1)[0]);
      const taken = pacer.take();
      if (step >= stopAt) expect(taken).toEqual([]);
      running.push(...taken);
      seen.push(...taken);
    }
    expect(seen).toEqual([...Array(size).keys()]);
  }
});
