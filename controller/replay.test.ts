import { expect, test } from "vitest";
import { wire } from "../proto/messages.ts";
import { LOG_FORMAT, Replay, UnreadableLogError } from "./replay.ts";

const snapshot = new wire.LogBatch({ format: LOG_FORMAT, writer: "w", snapshotPart: 1, snapshotParts: 1 });

/** All before the snapshot in message 9 is purged, and `told` is what a broker says of the extent. */
function purgedLog(replicated: boolean) {
  const told = { first: 1, last: 5, created: "once", lastTime: "early" };
  const read = async (seq: number) => (seq === 9 ? wire.LogBatch.encode(snapshot).finish() : undefined);
  return { told, replay: new Replay({ replicated, extent: async () => ({ ...told }), read }) };
}

test("a replica's stale extent gives no state, and does not end the controller", async () => {
  const { told, replay } = purgedLog(true);
  const error = await replay.catchUp().catch((error) => error);
  expect(error.message).toContain("is missing");
  expect(error).not.toBeInstanceOf(UnreadableLogError);
  Object.assign(told, { first: 9, last: 9, lastTime: "late" });
  await replay.catchUp();
  expect(replay.position).toBe(9);
});

test("on a single broker, a gap without a snapshot is final", async () => {
  await expect(purgedLog(false).replay.catchUp()).rejects.toThrow(UnreadableLogError);
});
