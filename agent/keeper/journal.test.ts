import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { wire } from "../../proto/messages.ts";
import { Journal } from "./journal.ts";
import { readJournal } from "./journal-format.ts";

const folder = mkdtempSync(join(tmpdir(), "ctl-test-"));
afterAll(() => rmSync(folder, { recursive: true }));

test("a damaged entry hides no other", () => {
  const file = join(folder, "damaged");
  const journal = new Journal(file, 0, () => []);
  for (const id of ["first", "second", "third"]) journal.begin(new wire.KeeperRecord({ id }));
  writeFileSync(file, readFileSync(file, "latin1").replace("second", "sec\0\0\0"), "latin1");
  expect([...readJournal(file).records.keys()]).toEqual(["first", "third"]);
});

test("the journal sheds what is forgotten, and keeps the rest", () => {
  const file = join(folder, "long");
  const kept: wire.KeeperRecord[] = [];
  const journal = new Journal(file, 0, () => kept);
  for (let index = 0; index < 6000; index++) {
    const record = new wire.KeeperRecord({ id: `j${index}`, command: "x".repeat(1000) });
    journal.begin(record);
    if (index % 1000 === 0) kept.push(record);
    else journal.finish(new wire.KeeperRecord({ id: record.id, state: wire.KeeperRecord.State.FORGOTTEN }));
  }
  expect([...readJournal(file).records.keys()]).toEqual(kept.map(({ id }) => id));
  expect(statSync(file).size).toBeLessThan(3 << 20);
});

test("a newer format is refused", () => {
  writeFileSync(join(folder, "newer"), "ctl keeper journal 2\n");
  expect(() => readJournal(join(folder, "newer"))).toThrow("newer ctl");
});

test("a journal that has lost a start, to any damage after its header, is not taken for whole", () => {
  const file = join(folder, "whole");
  const journal = new Journal(file, 0, () => []);
  for (let index = 0; index < 20; index++) journal.begin(new wire.KeeperRecord({ id: `j${index}`, command: "true" }));
  const { end, isWhole } = readJournal(file);
  expect(isWhole).toBe(true);
  const sound = readFileSync(file).subarray(0, end + 100);
  const places = fc.integer({ min: 21, max: end - 1 });
  const property = fc.property(
    places,
    fc.integer({ min: 1, max: 500 }),
    fc.constantFrom(0, 0xff, "cut"),
    (at, length, how) => {
      const until = Math.min(at + length, sound.length);
      writeFileSync(file, how === "cut" ? sound.subarray(0, at) : Buffer.from(sound).fill(how, at, until));
      const { records, isWhole } = readJournal(file);
      expect(isWhole).toBe(records.size === 20);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
  rmSync(file);
  expect(readJournal(file).isWhole).toBe(false);
});

test("a journal that is deleted or zeroed under its keeper is written anew", () => {
  const file = join(folder, "mended");
  const record = new wire.KeeperRecord({ id: "a" });
  const journal = new Journal(file, 0, () => [record]);
  for (const damage of [() => rmSync(file), () => writeFileSync(file, Buffer.alloc(8192), { flag: "r+" })]) {
    damage();
    journal.mend();
    expect(readJournal(file)).toMatchObject({ isWhole: true, records: new Map([["a", { id: "a" }]]) });
  }
});
