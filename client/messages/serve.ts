// The hub's end of the socket protocol in docs/messages.md.
import type { Duplex } from "node:stream";
import { turnAway } from "../../proto/door.ts";
import { messageOf } from "../../proto/errors.ts";
import { MessageError } from "./error.ts";
import type { Hub } from "./hub.ts";
import { checkLength, Lines, LONGEST_TIMEOUT_MS, MAX_BODY } from "./lines.ts";

function numberOf(word: string): number {
  if (!/^\d+$/.test(word)) throw new MessageError("invalid", "a length or a timeout must be a whole number");
  return Number(word);
}

function ranksOf(set: string, sender: number, count: number): number[] {
  const chosen = new Uint8Array(count);
  if (set === "all") chosen.fill(1)[sender] = 0;
  for (const part of set === "all" ? [] : set.split(",")) {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(part) ?? [];
    if (!(Number(first) <= Number(last) && Number(last) < count)) {
      const advice = `use ranks from 0 to ${count - 1}, with commas and dashes, or all`;
      throw new MessageError("invalid", `${JSON.stringify(part.slice(0, 40))} is not among the ranks: ${advice}`);
    }
    chosen.fill(1, Number(first), Number(last) + 1);
  }
  const ranks: number[] = [];
  for (let rank = chosen.indexOf(1); rank >= 0; rank = chosen.indexOf(1, rank + 1)) ranks.push(rank);
  return ranks;
}

/** Answers one connection's requests in turn, until it ends. Never rejects. */
export async function serve(hub: Hub, rank: number, socket: Duplex): Promise<void> {
  const lines = new Lines(socket);
  const write = (data: string | Uint8Array): void => {
    if (socket.writableLength > 2 * MAX_BODY) socket.destroy();
    if (socket.writable) socket.write(data);
  };

  /** What this throws ends the connection, since it is no longer known where a request begins. */
  async function read(): Promise<() => Promise<void> | void> {
    const [verb, ...words] = await lines.words();
    if (verb === "SEND" && words.length === 2) {
      const [set = "", size = ""] = words;
      const length = numberOf(size);
      checkLength(length);
      const body = await lines.body(length);
      return () => hub.send(rank, ranksOf(set, rank, hub.count), body);
    }
    if ((verb !== "RECV" && verb !== "BARRIER") || words.length > 1) {
      throw new MessageError("invalid", "a request is SEND RANKS LENGTH, RECV [MS] or BARRIER [MS]");
    }
    const [ms = Number.POSITIVE_INFINITY] = words.map(numberOf);
    const patience = { timeoutMs: ms > LONGEST_TIMEOUT_MS ? undefined : ms, gone: lines.over };
    if (verb === "BARRIER") return () => hub.barrier(rank, patience);
    return () =>
      hub.receive(rank, patience, async ({ from, body }) => {
        write(Buffer.concat([Buffer.from(`OK ${from} ${body.length}\n`), body]));
        if ((await lines.words()).join() !== "ACK") throw new Error("a message must be answered with ACK");
      });
  }

  write(`OK ${rank} ${hub.count}\n`);
  try {
    while (!socket.destroyed) {
      const act = await read();
      try {
        await act();
        write("OK\n");
      } catch (error) {
        if (!(error instanceof MessageError) || error.code === "ended") throw error;
        write(`ERR ${error.code} ${error.message}\n`);
      }
    }
  } catch (error) {
    turnAway(socket, error instanceof MessageError ? error.code : "invalid", messageOf(error));
  }
}
