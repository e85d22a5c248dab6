import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { Tunnel } from "../../proto/tunnel.ts";
import { socketPair } from "./pair.ts";

test("one long write crosses a tunnel whole, also to a slow reader", async () => {
  const near: Tunnel = new Tunnel((frame) => setImmediate(() => far.receive(frame)));
  const far: Tunnel = new Tunnel((frame) => setImmediate(() => near.receive(frame)));
  const [[writer, entrance], [exit, reader]] = [socketPair(), socketPair()];
  near.add(1, entrance);
  far.add(1, exit);
  const body = randomBytes(1 << 20);
  writer.end(body);
  const pieces: Buffer[] = [];
  for await (const piece of reader) {
    pieces.push(piece);
    await new Promise(setImmediate);
  }
  expect(Buffer.concat(pieces).equals(body)).toBe(true);
});
