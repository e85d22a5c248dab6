import { createHash, randomBytes } from "node:crypto";
import { setImmediate as turn } from "node:timers/promises";
import { expect, test } from "vitest";
import { InputSpool } from "./input.ts";

const fail = (error) => expect.unreachable(String(error));

async function digestOf(cursor) {
  const hash = createHash("sha256");
  for (let data = await cursor.read(); data; data = await cursor.read()) hash.update(data);
  return cursor.complete ? hash.digest("hex") : "incomplete";
}

test("readers that come late get all the input, also past what fits in memory", async () => {
  const hash = createHash("sha256");
  async function* source() {
    for (let i = 0; i < 400; i++) {
      const data = randomBytes(100_003);
      hash.update(data);
      yield data;
    }
  }
  const spool = new InputSpool(source(), fail);
  const early = await Promise.all([digestOf(spool.open()), digestOf(spool.open())]);
  const late = spool.open();
  spool.seal();
  expect([...early, await digestOf(late)]).toEqual(Array(3).fill(hash.digest("hex")));
  spool.close();
});

test("the source is read no further than the slowest reader allows", async () => {
  let pieces = 0;
  async function* source() {
    for (; pieces < 100; pieces++) yield new Uint8Array(256 * 1024);
  }
  const spool = new InputSpool(source(), fail);
  const slow = spool.open();
  const fast = digestOf(spool.open());
  await turn();
  expect(pieces).toBe(3);
  slow.close();
  expect(await fast).not.toBe("incomplete");
});

test("input that fails half-way is never presented as complete", async () => {
  async function* source() {
    yield Buffer.from("rm -rf /tmp");
    throw new Error("disk fault");
  }
  let reported = "";
  const spool = new InputSpool(source(), (error) => {
    reported = error.message;
    spool.close();
  });
  expect([await digestOf(spool.open()), reported]).toEqual(["incomplete", "disk fault"]);
});
