import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { OutputLog } from "./log.ts";

const folder = mkdtempSync(join(tmpdir(), "ctl-test-"));
afterAll(() => rmSync(folder, { recursive: true }));

test("a log gives back its newest bytes, each with its descriptor, to the next keeper too", () => {
  const size = fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 70_000 }));
  const writes = fc.array(fc.tuple(fc.constantFrom<1 | 2>(1, 2), size), { minLength: 1, maxLength: 30, size: "max" });
  const property = fc.property(size, writes, (limit, writes) => {
    const file = join(folder, "log");
    const first = new OutputLog(file, limit);
    const chunks = writes.map(([fd, size], index) => ({ fd, data: Buffer.alloc(size, `${index}.abcd`) }));
    for (const { fd, data } of chunks) first.append(fd, data);
    first.close();
    const log = new OutputLog(file, limit);
    log.load(0);
    const pieces: { fd: number; data: Uint8Array }[] = [];
    for (let offset = log.start; offset < log.end; ) {
      for (const piece of log.read(offset, log.end)) {
        pieces.push(piece);
        offset += piece.data.length;
      }
    }
    const bytes = (all: typeof pieces) => Buffer.concat(all.map(({ data }) => data));
    const fds = (all: typeof pieces) => Buffer.concat(all.map(({ fd, data }) => Buffer.alloc(data.length, fd)));
    expect(bytes(pieces).equals(bytes(chunks).subarray(-limit))).toBe(true);
    expect(fds(pieces).equals(fds(chunks).subarray(-limit))).toBe(true);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
