import { mkdtempSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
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

const TEXT = Buffer.from(Array.from({ length: 40_000 }, (_, line) => `${line}\n`).join(""));

function written(limit: number, data = TEXT): { file: string; log: OutputLog } {
  const file = join(folder, "damaged");
  const log = new OutputLog(file, limit);
  log.append(1, data);
  log.close();
  return { file, log };
}

function reloaded(file: string, limit: number, { end, trimsZeros }: OutputLog): OutputLog {
  const log = new OutputLog(file, limit);
  log.load(end, trimsZeros);
  return log;
}

const DAMAGES: Record<string, (file: string) => void> = {
  "cut short": (file) => truncateSync(file, statSync(file).size - 5000),
  "a zeroed tail": (file) => writeFileSync(file, readFileSync(file).fill(0, statSync(file).size - 5000)),
  "a zeroed header": (file) => writeFileSync(file, readFileSync(file).fill(0, 0, 24)),
  "a header of garbage": (file) => writeFileSync(file, readFileSync(file).fill(0xff, 8, 24)),
  "nothing but its header": (file) => truncateSync(file, 24),
  empty: (file) => truncateSync(file),
  deleted: (file) => rmSync(file),
};

test.for([
  ["cut short", TEXT.length - 5000],
  ["a zeroed tail", TEXT.length - 5000],
  ["a zeroed header", TEXT.length],
  ["a header of garbage", TEXT.length],
  ["nothing but its header", 0],
  ["empty", 0],
  ["deleted", 0],
] as const)("a damaged log (%s) is readable as far as it goes, and the rest is a gap", ([damage, kept]) => {
  const { file, log: first } = written(1 << 20);
  DAMAGES[damage]?.(file);
  const log = reloaded(file, 1 << 20, first);
  expect(log.tail(TEXT.length).equals(TEXT.subarray(0, kept))).toBe(true);
  expect([log.end, log.nextKept(kept)]).toEqual([TEXT.length, TEXT.length]);
});

test("a log that is cut anywhere, while its keeper runs or before, gives only true bytes at their offsets", () => {
  const property = fc.property(
    fc.integer({ min: 1, max: 300_000 }),
    fc.nat(1000),
    fc.boolean(),
    (limit, share, isNew) => {
      const { file, log: first } = written(limit);
      truncateSync(file, Math.floor((statSync(file).size * share) / 1000));
      const log = isNew ? reloaded(file, limit, first) : first;
      for (let at = log.start; at < log.end; at = log.nextKept(at)) {
        for (const { offset, data } of log.read(at, log.end)) {
          expect(TEXT.subarray(offset, offset + data.length).equals(data)).toBe(true);
          at += data.length;
        }
      }
    },
  );
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("output that ends in zeros keeps them", () => {
  const data = Buffer.from("tar\0\0\0");
  const { file, log } = written(100, data);
  expect(reloaded(file, 100, log).tail(100)).toEqual(data);
});
