import { expect, test, vi } from "vitest";
import { wire } from "../proto/messages.ts";
import { PAUSE_MS, REMEMBER_MS } from "../proto/pacing.ts";
import { Tail, Tails } from "./tails.ts";

const clock = vi.hoisted(() => ({ now: 0 }));
vi.mock("./clock.ts", () => ({ localNow: () => clock.now }));

function setUp() {
  const sent: string[] = [];
  const link = { connected: true, send: (subject: string) => void sent.push(subject) };
  const tails = new Tails(link);
  const keep = (subject: string) => {
    const tail = new Tail();
    tail.add(new wire.Chunk({ seq: 1, data: new Uint8Array(100), end: true }));
    return tails.keep(subject, tail);
  };
  const has = (subject: string) => tails.answer(subject, new wire.ToAgent());
  return { sent, link, tails, keep, has };
}

test("when it is full it refuses new runs, and drops none before its time", () => {
  const { keep, has } = setUp();
  const kept = Array.from({ length: 2000 }, (_, index) => keep(`run${index}`));
  expect([kept.at(0), kept.at(-1), has("run0")]).toEqual([true, false, true]);
  clock.now += REMEMBER_MS;
  expect([keep("later"), has("run0")]).toEqual([true, false]);
});

test("events wait for a client that has suspended itself", () => {
  const { tails, keep, has } = setUp();
  keep("paused");
  tails.answer("paused", new wire.ToAgent({ pausing: true }));
  clock.now += PAUSE_MS - 1;
  keep("next");
  expect(has("paused")).toBe(true);
  clock.now += 1;
  keep("last");
  expect(has("paused")).toBe(false);
});

test("what was sent shortly before the broker was lost goes again, and nothing is kept meanwhile", () => {
  const { sent, link, tails, keep } = setUp();
  keep("old");
  clock.now += 60_000;
  keep("recent");
  link.connected = false;
  tails.linkChanged();
  expect(keep("unsent")).toBe(false);
  clock.now += 60_000;
  link.connected = true;
  tails.linkChanged();
  expect(sent).toEqual(["recent"]);
});
