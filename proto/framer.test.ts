import fc from "fast-check";
import { expect, test } from "vitest";
import { Framer } from "./framer.ts";

test("however the stream is cut, each message comes out whole as soon as its last byte is in", () => {
  const payload = fc.array(fc.constantFrom("x", "\r\n", "MSG a 1 9\r\n", " ")).map((parts) => parts.join(""));
  const message = fc.oneof(
    fc.constantFrom("PING\r\n", "+OK\r\n", 'INFO {"a": 5} \r\n', "-ERR 'Slow 1'\r\n"),
    payload.map((body) => `MSG a.b 1 reply ${body.length}\r\n${body}\r\n`),
    payload.map((body) => `HMSG a 2 0 ${body.length}\r\n${body}\r\n`),
  );
  const property = fc.property(fc.array(message), fc.integer({ min: 1, max: 60 }), (messages, size) => {
    const stream = messages.join("");
    const ends = messages.map((_, index) => messages.slice(0, index + 1).join("").length);
    const out = [];
    const framer = new Framer((whole) => out.push(whole));
    for (let at = 0; at < stream.length; at += size) {
      framer.push(Buffer.from(stream.slice(at, at + size)));
      expect(out.join("")).toBe(stream.slice(0, ends.findLast((end) => end <= at + size) ?? 0));
    }
  });
  fc.assert(property, { seed: 2 });
});

test.each([100, 16_384, 70_000])("large messages in pieces of %i bytes stay intact", (size) => {
  const stream = Buffer.from(
    [5, 40_000, 3, 600_000, 16_384, 0]
      .map((length, index) => `MSG a 1 ${length}\r\n${"".padEnd(length, `${index}abcdef`)}\r\n`)
      .join(""),
  );
  const out = [];
  const framer = new Framer((whole) => out.push(whole));
  for (let at = 0; at < stream.length; at += size) framer.push(Buffer.from(stream.subarray(at, at + size)));
  expect(Buffer.concat(out).equals(stream)).toBe(true);
});
