// Controllers that have more than a damaged log does. The journal, the replay and the follower are real.
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { wire } from "../proto/messages.ts";
import { Follower } from "./follower.ts";
import { Journal } from "./journal.ts";
import { FencedError } from "./log-stream.ts";
import { MissingStateError } from "./replay.ts";

const clock = vi.hoisted(() => ({ time: 0 }));
vi.mock("./clock.ts", () => ({ now: () => clock.time }));
const GRACE_MS = 3000;

class Log {
  messages = new Map<number, Uint8Array>();
  last = 0;
  created = "first";
  writes = 0;
  replicated = false;
  async extent() {
    const first = Math.min(this.last + 1, ...this.messages.keys());
    return { first, last: this.last, messages: this.messages.size, created: this.created, lastTime: `${this.writes}` };
  }
  read = async (seq: number) => this.messages.get(seq);
  remove = async (seq: number) => void this.messages.delete(seq);
  reportGap = async () => {};
  async append(bytes: Uint8Array, after: number) {
    if (after !== this.last) throw new FencedError();
    this.messages.set(++this.last, bytes);
    this.writes++;
  }
  lose(count: number) {
    for (let lost = 0; lost < count; lost++) this.messages.delete(this.last--);
  }
  erase() {
    this.lose(this.last);
    this.created = "second";
  }
}

function controller(stream: Log, { mark = undefined, hasBeenLed = false, startEmpty = false } = {}) {
  const follower = new Follower({
    ...{ stream, startEmpty, mark: { read: () => mark, note() {} } },
    hasBeenLed: async () => hasBeenLed,
    graceMs: () => GRACE_MS,
  });
  const prepare = async () => (await follower.catchUp())();
  async function lead() {
    const start = await prepare();
    follower.handOver();
    const term = new AbortController();
    onTestFinished(() => term.abort());
    const limits = { maxBatchBytes: 1 << 20, snapshotEvery: 1000 };
    const journal = new Journal({ ...start, ...limits, stream, term, onRepair() {} });
    journal.record([new wire.LogEvent({ userAdded: new wire.User({ name: "admin", key: "K" }) })]);
    await journal.settled();
    async function set(...names: string[]) {
      for (const name of names) {
        journal.record([new wire.LogEvent({ groupSet: new wire.Group({ name }) })]);
        await journal.settled();
      }
    }
    return { ...start, journal, set, end: () => follower.remember(start.state, journal.place, true) };
  }
  return { follower, prepare, lead };
}

const stored = async (log: Log) => [...(await controller(log).prepare()).state.groups.keys()].join("");

async function cluster() {
  const log = new Log();
  const first = controller(log);
  const leader = await first.lead();
  await leader.set("a", "b", "c");
  return { log, first, leader };
}

describe.each([
  ["its last writes", (log: Log) => log.lose(2)],
  ["every message", (log: Log) => log.lose(log.last)],
  ["its stream", (log: Log) => log.erase()],
  ["its messages but not their numbers", (log: Log) => log.messages.clear()],
])("when the log loses %s", (_, damage) => {
  test.each(["look", "write"])("the leader stores its state again at its next %s", async (step) => {
    const { log, leader } = await cluster();
    damage(log);
    if (step === "write") await leader.set("c");
    await leader.journal.check();
    await leader.journal.settled();
    expect(await stored(log)).toBe("abc");
    expect(log.writes).toBeLessThanOrEqual(6);
  });

  test("a leader whose term ended in the outage stores it too, and holds no job", async () => {
    const { log, first, leader } = await cluster();
    leader.end();
    damage(log);
    expect((await first.lead()).isRewound).toBeUndefined();
    expect(await stored(log)).toBe("abc");
  });

  test("a standby that is left alone stores it", async () => {
    const { log } = await cluster();
    const standby = controller(log);
    await standby.follower.catchUp();
    damage(log);
    await standby.follower.catchUp();
    clock.time += GRACE_MS;
    const { journal } = await standby.lead();
    await journal.check();
    await journal.settled();
    expect(await stored(log)).toBe("abc");
  });

  test("a standby that slept through the repair reads it", async () => {
    const { log, leader } = await cluster();
    const standby = controller(log);
    await standby.follower.catchUp();
    damage(log);
    await leader.journal.check();
    await leader.set("d", "e", "f", "g", "h");
    expect([...(await standby.prepare()).state.groups.keys()].join("")).toBe("abcdefgh");
  });
});

test("a standby gives the leader time to bring a lost log back, and then resumes as from a backup", async () => {
  const { log } = await cluster();
  const standby = controller(log);
  await standby.follower.catchUp();
  log.erase();
  await expect(standby.prepare()).rejects.toThrow(MissingStateError);
  clock.time += GRACE_MS;
  expect((await standby.prepare()).isRewound).toBe(true);
  expect((await standby.prepare()).state.jobs.lastId).toBeGreaterThanOrEqual(1_000_000);
});

test("a leader never writes over a successor who started from the shorter log", async () => {
  const { log, leader } = await cluster();
  log.lose(3);
  await (await controller(log).lead()).set("x");
  await expect(leader.set("d")).rejects.toThrow(FencedError);
  expect(await stored(log)).toBe("x");
});

test("a memory that the log had passed is not put in its place", async () => {
  const { log, leader } = await cluster();
  const standby = controller(log);
  await standby.follower.catchUp();
  await leader.set("d", "e");
  log.messages.delete(5);
  await standby.follower.catchUp();
  clock.time += GRACE_MS;
  await expect(standby.prepare()).rejects.toThrow("missing or damaged");
});

test.each([
  ["the broker", { hasBeenLed: true }],
  ["its own mark", { mark: { position: 0, created: "", writers: new Set() } }],
])("an empty log is no fresh start if %s knows better, until the admin says so", async (_, witness) => {
  const log = new Log();
  const [plain, told] = [controller(log, witness), controller(log, { ...witness, startEmpty: true })];
  for (const each of [plain, told]) await expect(each.prepare()).rejects.toThrow("the stored state is gone");
  clock.time += GRACE_MS;
  await expect(plain.prepare()).rejects.toThrow("the stored state is gone");
  expect([plain.follower.isOverdue, log.writes]).toEqual([true, 0]);
  await (await told.lead()).set("z");
  expect([...(await plain.prepare()).state.groups.keys()]).toEqual(["z"]);
});

test("a log that ends before the controller's mark is resumed as a backup is", async () => {
  const { log, leader } = await cluster();
  const mark = { ...leader.journal.place, time: Date.now() };
  expect((await controller(log, { mark }).prepare()).isRewound).toBeUndefined();
  log.lose(2);
  expect(await controller(log, { mark }).lead()).toMatchObject({ isRewound: true, loss: expect.stringMatching(/ 2 /) });
  expect((await controller(log, { mark }).prepare()).isRewound).toBeUndefined();
});

test("nothing is trimmed until its snapshot has had time to reach the disk, counted from a broker's return", async () => {
  const { log, leader } = await cluster();
  const tick = async (ms: number) => {
    clock.time += ms;
    await leader.journal.check();
    await new Promise(setImmediate);
    return (await log.extent()).first;
  };
  leader.journal.snapshot();
  expect([await tick(0), await tick(9000)]).toEqual([1, 1]);
  leader.journal.doubt();
  expect([await tick(0), await tick(9000)]).toEqual([1, 1]);
  // This one is too young, and does not hold up the first.
  leader.journal.snapshot();
  expect([await tick(1000), await tick(9000), await tick(1000)]).toEqual([5, 5, 6]);
});
