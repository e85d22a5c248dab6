import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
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
