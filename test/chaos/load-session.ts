import { setTimeout as delay } from "node:timers/promises";
import { type Attachment, attachSession, startSession } from "../../client/session/index.ts";
import type { Result } from "./history.ts";
import { numbered, Tally } from "./lines.ts";
import { exited, noteError, noteResult, type Task, witnessed } from "./task.ts";

const KEY_MS = 50;

/** The agent could not do what was asked. A session's own exit comes with no error. */
const isRefusal = ({ exitCode, error }: Result): boolean => exitCode === 1 && error !== null;

/** Types into a session that echoes each line, and stays attached to its end. Returns whether it saw that end. */
export async function session(task: Task): Promise<boolean> {
  const { id, client, ledger, dice } = task;
  const node = dice.pick(task.nodes);
  const count = dice.pick([10, 40, 80]);
  const body = `stty -echo -onlcr; echo ready; n=0; while [ $((n += 1)) -le ${count} ] && read -r l; do echo "$l"; done`;
  ledger.note({ type: "asked", id, work: "session", nodes: [node], retry: 0 });
  const [started] = await startSession(client, node, witnessed(task, body, "0"), { name: id, via: "bus" });
  if (started?.status !== "ok") {
    if (started && isRefusal(started)) noteError(task, started.error, true);
    else if (started) noteResult(task, started);
    return false;
  }
  const tally = new Tally(id);
  // An attachment begins with a drawing of the screen, which is not part of the echo.
  let drawn: string | undefined = "";
  let ready = false;
  const output = (data: Uint8Array): void => {
    if (drawn === undefined) tally.add(data);
    else {
      drawn += Buffer.from(data).toString("latin1");
      ready ||= drawn.includes("ready");
      const first = drawn.indexOf(`${id} `);
      if (first < 0) return;
      tally.add(Buffer.from(drawn.slice(first), "latin1"));
      drawn = undefined;
    }
  };
  const type = async (attachment: Attachment): Promise<void> => {
    let over = false;
    const stop = (): boolean => (over = true);
    attachment.ended.then(stop, stop);
    for (let line = 1; line <= count && !over; await delay(KEY_MS)) {
      if (ready) await attachment.write(numbered(id, line++, 1));
    }
  };
  const attachment = await attachSession(client, id, { output });
  void type(attachment);
  const result = await attachment.ended.catch((error: unknown) => noteError(task, error, false));
  if (!result) return false;
  // That the viewer could not be attached says nothing about the session.
  const isViewers = result.status === "unreachable" || result.status === "denied" || isRefusal(result);
  if (isViewers) noteError(task, result.error, false);
  else noteResult(task, result);
  const sawEnd = !isViewers && exited(result);
  ledger.note({ type: "output", id, node, lines: tally.lines, whole: sawEnd ? count : null });
  return sawEnd;
}
