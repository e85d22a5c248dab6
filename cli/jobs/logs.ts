import type { Client } from "../../client/client.ts";
import { gapNotice, type LogEvent, readJobLog } from "../../client/jobs/logs.ts";
import { printable } from "../output/printable.ts";
import { Writer } from "../output/writer.ts";

function noticeOf(id: string, event: Exclude<LogEvent, { type: "output" }>): string {
  switch (event.type) {
    case "gap":
      return gapNotice(id, event.bytes);
    case "waiting":
      return `job ${id} has not started: ${event.reason}`;
    case "attempt":
      return `job ${id}: attempt ${event.attempt}, on ${event.node}`;
    case "interrupted":
      return `${event.node}: ${event.cause}; trying again`;
    case "tail":
      return `${event.node}: ${event.cause}; this is only the kept tail of the output (${event.data.length} bytes)`;
  }
}

export async function printLog(client: Client, id: string, follow = false): Promise<void> {
  const writer = new Writer();
  const say = (text: string): Promise<void> => writer.write("stderr", `ctl: ${printable(text)}\n`);
  const onOutage = (error: Error): void => void say(`${error.message}; still waiting`);
  try {
    for await (const event of readJobLog(client, id, { follow, onOutage })) {
      if (event.type === "output") await writer.write(event.stream, event.data);
      else await say(noticeOf(id, event));
      if (event.type === "tail") await writer.write("stdout", event.data);
      if (writer.closed) break;
    }
  } finally {
    await writer.flush();
  }
}
