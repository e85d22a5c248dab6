import { expect, test } from "vitest";
import { wire } from "../proto/messages.ts";
import { LOG_FORMAT, MissingStateError, Replay, UnreadableLogError } from "./replay.ts";

const set = (name: string, writer = "a", follows = writer) => ({ writer, follows, events: [{ groupSet: { name } }] });
const part = (name: string, snapshotPart: number, snapshotParts: number) => ({
  ...set(name),
  snapshotPart,
  snapshotParts,
});

/** One replica, whose messages a test can change. */
function replica(batches: Record<number, object>) {
  const log = {
    batches,
    reports: 0,
    beforeRead() {},
    async extent() {
      const seqs = Object.keys(log.batches).map(Number);
      return { first: Math.min(...seqs), last: Math.max(...seqs), created: "once", lastTime: `${seqs}` };
    },
    async read(seq: number) {
      log.beforeRead();
      return log.batches[seq] && wire.LogBatch.encode({ format: LOG_FORMAT, ...log.batches[seq] }).finish();
    },
    reportGap: async () => void log.reports++,
  };
  const replay = new Replay(log);
  return { log, replay, groups: async () => [...(await replay.catchUp()).groups.keys()].join(" ") };
}

test.each([
  ["its snapshot is gone", { 3: set("late") }],
  ["half of its snapshot is gone", { 2: part("y", 2, 2), 3: set("late") }],
  ["a message is damaged", { 1: set("x", "a", ""), 2: { format: 0 }, 3: set("late") }],
  ["a message is gone", { 1: set("x", "a", ""), 3: set("late") }],
  ["it holds a deposed writer's message", { 1: set("x", "a", ""), 2: set("phantom"), 3: set("late", "b") }],
  ["it holds a claim that failed", { 1: set("x", "a", ""), 2: set("phantom", "b", "a"), 3: set("late") }],
])("a replica gives no state if %s, and another one does", async (_, batches) => {
  const { log, replay, groups } = replica(batches);
  const error = await groups().catch((error) => error);
  expect(error.message).toContain("is missing");
  expect(error).toBeInstanceOf(MissingStateError);
  expect(log.reports).toBe(1);
  log.batches = { 1: set("x", "a", ""), 2: set("y", "b", "a"), 3: set("late", "b") };
  expect(await groups()).toBe("x y late");
  expect(replay).toMatchObject({ position: 3, writer: "b", base: 1, gapAt: 3 });
});

test("a log of a later format is final", async () => {
  await expect(replica({ 1: { format: LOG_FORMAT + 1 } }).groups()).rejects.toThrow(UnreadableLogError);
});

test("what trimming has left is passed over, and a torn snapshot is no base", async () => {
  const { replay, groups } = replica({ 3: set("old"), 5: part("x", 1, 2), 6: part("y", 2, 2), 7: part("torn", 1, 2) });
  expect(await groups()).toBe("x y");
  expect(replay.base).toBe(5);
});

test("a reading that trimming overtakes goes on to the newer snapshot", async () => {
  const { log, groups } = replica({ 5: part("x", 1, 1), 6: set("y") });
  log.beforeRead = () => {
    log.batches = { 7: part("new", 1, 1) };
  };
  expect([await groups(), log.reports]).toEqual(["new", 0]);
});

test("a standby keeps its state when a replica lacks only what it has read", async () => {
  const { log, groups } = replica({ 1: set("x", "a", ""), 2: set("y") });
  await groups();
  log.batches = { 3: set("late") };
  expect(await groups()).toBe("x y late");
});
