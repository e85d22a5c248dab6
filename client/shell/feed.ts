import type { Writable } from "node:stream";
import type { InputCursor } from "../input.ts";

// Small enough that a command that reads slowly is seen to make progress.
const PIECE = 64 * 1024;

export interface Feeding {
  stallMs: number | undefined;
  onStall(): void;
  /** What must reach the node before more input does. */
  ahead(): Promise<void> | undefined;
  /** Only the true end of input leads here. */
  end(lastByte: number | undefined): void;
}

/** Copies input to a channel at the channel's pace. */
export async function feed(
  cursor: InputCursor,
  stdin: Writable,
  { stallMs, onStall, ahead, end }: Feeding,
): Promise<void> {
  let lastByte: number | undefined;
  for (let data = await cursor.read(); data; data = await cursor.read()) {
    lastByte = data.at(-1);
    await ahead();
    for (let start = 0; start < data.length; start += PIECE) {
      if (!stdin.writable) return cursor.close();
      if (!stdin.write(data.subarray(start, start + PIECE))) await drained(stdin, stallMs, onStall);
    }
  }
  if (cursor.complete && stdin.writable) end(lastByte);
  cursor.close();
}

function drained(stdin: Writable, stallMs: number | undefined, onStall: () => void): Promise<void> {
  const events = ["drain", "close", "error"];
  return new Promise((resolve) => {
    const timer = stallMs === undefined ? undefined : setTimeout(onStall, stallMs).unref();
    const done = (): void => {
      clearTimeout(timer);
      for (const event of events) stdin.off(event, done);
      resolve();
    };
    for (const event of events) stdin.on(event, done);
  });
}
