import fc from "fast-check";
import { expect, test } from "vitest";
import { wire } from "./messages.ts";
import { newSealKey, seal, unseal } from "./seal.ts";
import { Receiver, Sender } from "./stream.ts";

const WINDOW = 1000;

/** A sender and receivers joined by queues, from which a test delivers, drops and repeats packets. */
function network(receivers, pieces) {
  const todo = [...pieces];
  const inFlight = [];
  const fill = () => {
    while (sender.room > 0 && todo.length > 0) sender.write(todo.shift(), todo.length === 0);
  };
  const sender = new Sender(WINDOW, (chunk) => ends.map((end) => end.post(chunk)), fill);
  const ends = Array.from({ length: receivers }, () => {
    const end = {
      got: [],
      unconsumed: [],
      ended: false,
      post: (chunk) => inFlight.push(() => end.receiver.accept(chunk)),
    };
    const reader = sender.join(end.post);
    const deliver = (chunk, consumed) => {
      end.got.push(chunk.data);
      end.ended = chunk.end;
      end.unconsumed.push({ bytes: chunk.data.length, consumed });
    };
    end.receiver = new Receiver(WINDOW, deliver, (ack) => inFlight.push(() => reader.acknowledge(ack)));
    return Object.assign(end, { reader });
  });
  fill();
  const beat = () => ends.map((end) => end.receiver.expect(sender.sent));
  const settle = (readers = ends) => {
    while (inFlight.length > 0 || readers.some((end) => end.unconsumed.length > 0)) {
      inFlight.shift()?.();
      for (const end of readers) end.unconsumed.shift()?.consumed();
    }
  };
  return { sender, ends, inFlight, beat, settle };
}

test("bytes arrive once and in order whatever is dropped, repeated or reordered, within the window", () => {
  const step = fc.tuple(fc.constantFrom("deliver", "deliver", "drop", "repeat", "consume", "beat"), fc.nat(3));
  const pieces = fc.array(fc.uint8Array({ maxLength: 300, size: "max" }), { minLength: 1, maxLength: 40, size: "max" });
  const steps = fc.array(step, { maxLength: 300, size: "max" });
  const property = fc.property(fc.integer({ min: 1, max: 3 }), pieces, steps, (receivers, data, script) => {
    const { sender, ends, inFlight, beat, settle } = network(receivers, data);
    const held = [0];
    for (const [action, n] of script) {
      if (action === "deliver") inFlight.splice(n, 1)[0]?.();
      if (action === "drop") inFlight.splice(n, 1);
      if (action === "repeat") inFlight[n]?.();
      if (action === "consume") ends[n % receivers].unconsumed.shift()?.consumed();
      if (action === "beat") beat();
      for (const end of ends) held.push(end.unconsumed.reduce((sum, { bytes }) => sum + bytes, 0));
    }
    beat();
    settle();
    expect(sender.settled).toBe(true);
    expect(Math.max(...held)).toBeLessThan(WINDOW + 300);
    for (const end of ends)
      expect([end.ended, Buffer.concat(end.got).equals(Buffer.concat(data))]).toEqual([true, true]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test("the slowest reader sets the pace until it leaves", () => {
  const { ends, settle } = network(2, Array(50).fill(new Uint8Array(200)));
  settle([ends[0]]);
  expect(ends[0].got.length).toBe(4);
  ends[1].reader.leave();
  settle([ends[0]]);
  expect(ends[0].got.length).toBe(50);
});

test("a receiver holds no more than its window from a sender that ignores it", () => {
  let bytes = 0;
  const receiver = new Receiver(
    WINDOW,
    (chunk) => (bytes += chunk.data.length),
    () => {},
  );
  for (let seq = 1; seq < 1000; seq++) receiver.accept(new wire.Chunk({ seq, data: new Uint8Array(10_000) }));
  expect(bytes).toBe(70_000);
});

test("a sealed message opens only with its key, and only unaltered", () => {
  const key = newSealKey();
  const sealed = seal(key, Buffer.from("secret"));
  expect(Buffer.from(sealed).includes("secret")).toBe(false);
  expect(Buffer.from(unseal(key, sealed)).toString()).toBe("secret");
  expect(unseal(newSealKey(), sealed)).toBeUndefined();
  expect(unseal(key, sealed.with(13, sealed[13] ^ 1))).toBeUndefined();
});
