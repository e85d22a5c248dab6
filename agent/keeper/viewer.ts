// The keeper's side of a reading. It takes from the log at the reader's pace, so the process never waits for it.
import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import { CtlError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { frame } from "./frames.ts";
import type { Holding } from "./holding.ts";

export type Reply = ConstructorParameters<typeof wire.KeeperReply>[0];

export function reply(socket: Socket, fields: Reply): void {
  if (socket.writable) socket.write(frame(wire.KeeperReply.encode(new wire.KeeperReply(fields)).finish()));
}

export async function serveViewer(socket: Socket, holding: Holding, options: wire.KeeperRead): Promise<void> {
  const { log } = holding;
  let from = options.from ?? undefined;
  // A reader may have seen output that a power cut then took.
  if (from !== undefined && holding.record.state === wire.KeeperRecord.State.LOST) from = Math.min(from, log.end);
  if (from !== undefined && !(Number.isInteger(from) && from <= log.end)) {
    throw new CtlError(`the output of ${holding.record.name} has ${log.end} bytes, and no offset ${from}`);
  }
  let offset = from !== undefined && from < 0 ? Math.max(log.end + from, 0) : (from ?? 0);
  let mustPaint = from === undefined;
  const until = options.follow ? Number.POSITIVE_INFINITY : log.end;
  let resume = (): void => {};
  const wake = (): void => resume();
  const change = (): Promise<void> =>
    new Promise((resolve) => {
      resume = resolve;
    });
  socket.on("drain", wake).on("close", wake);
  holding.viewers.add(wake);
  try {
    while (socket.writable) {
      const kept = Math.min(log.nextKept(offset), until);
      if (socket.writableNeedDrain) await change();
      else if (options.repaint && holding.screen && (mustPaint || kept > offset)) {
        const { end } = log;
        const { data, behind } = await holding.screen.paint();
        offset = end - behind;
        mustPaint = false;
        reply(socket, { output: new wire.Output({ fd: 1, data }), endOffset: offset });
        // A log shorter than an unfinished sequence would otherwise be repainted for ever.
        if (log.end === end) offset = log.nextKept(offset);
      } else if (kept > offset) {
        reply(socket, { gap: kept - offset, endOffset: kept });
        offset = kept;
      } else if (offset < Math.min(log.end, until)) {
        const pieces = log.read(offset, until);
        socket.cork();
        for (const { fd, data } of pieces) {
          offset += data.length;
          reply(socket, { output: new wire.Output({ fd, data }), endOffset: offset });
        }
        socket.uncork();
        await nextTurn();
      } else if (options.follow && holding.live) await change();
      else break;
    }
  } finally {
    holding.viewers.delete(wake);
  }
  reply(socket, { done: holding.describe() });
}
