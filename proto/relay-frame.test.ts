import fc from "fast-check";
import { expect, test } from "vitest";
import { wire } from "./messages.ts";
import { FrameReader, FrameWriter } from "./relay-frame.ts";

const writer = new FrameWriter(1 << 20);
const reader = FrameReader.of(writer.terms);
const chunks = fc
  .record({ seq: fc.integer({ min: 1, max: 2 ** 40 }), data: fc.uint8Array({ maxLength: 300 }), end: fc.boolean() })
  .map((fields) => new wire.Chunk(fields));

test("a frame gives back its chunk, and no change to it keeps the signature", () => {
  const property = fc.property(chunks, fc.nat(), fc.nat(7), (chunk, at, bit) => {
    const frame = writer.write(chunk);
    expect(reader.isSigned(frame)).toBe(true);
    expect({ ...reader.read(frame) }).toEqual({ ...chunk, data: Buffer.from(chunk.data) });
    expect(reader.isSigned(frame.subarray(0, at % frame.length))).toBe(false);
    frame[at % frame.length] ^= 1 << bit;
    expect(reader.isSigned(frame)).toBe(false);
  });
  fc.assert(property, { seed: 3 });
});

test("equal data look different in each frame", () => {
  const data = Buffer.alloc(64);
  const frames = [1, 2].map((seq) => writer.write(new wire.Chunk({ seq, data })).subarray(11, 75));
  const blocks = frames.flatMap((frame) => frame.toString("hex").match(/.{32}/g));
  expect(new Set([...blocks, "0".repeat(32)]).size).toBe(9);
});

test("malformed terms give no reader", () => {
  for (const change of [{ key: Buffer.alloc(3) }, { signer: Buffer.from("nonsense") }]) {
    expect(FrameReader.of(new wire.RelayTerms({ ...writer.terms, ...change }))).toBeUndefined();
  }
});
