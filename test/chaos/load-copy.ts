import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pull } from "../../client/copy/pull.ts";
import { push } from "../../client/copy/push.ts";
import { diskOf, LOCAL } from "./machine.ts";
import { eventually } from "./patience.ts";
import { WORK } from "./sandbox.ts";
import { noteResult, type Task } from "./task.ts";

const NAME = "payload";
const [BROKERED_BYTES, RELAYED_BYTES] = [1 << 20, 5 << 20];

const contentOf = (id: string): Buffer => Buffer.alloc(/[02468]$/.test(id) ? RELAYED_BYTES : BROKERED_BYTES, `${id}\n`);

function copyIn(path: string): string {
  if (!existsSync(path)) return "nothing";
  const content = readFileSync(path);
  const [id = ""] = content.toString("latin1", 0, 64).split("\n");
  return content.equals(contentOf(id)) ? id : "torn";
}

/** Replaces one file on every node, and fetches it back. Returns whether all of that went well. */
export async function copy(task: Task): Promise<boolean> {
  const { id, client, ledger, nodes } = task;
  const [source, dest, back] = [join(WORK, NAME), join(LOCAL, NAME), join(WORK, "pulled")];
  writeFileSync(source, contentOf(id));
  ledger.note({ type: "asked", id, work: "copy", nodes, retry: 0 });
  const pushed = await push(client, nodes.join(), [source], { via: "bus", dest });
  for (const result of pushed) noteResult(task, result);
  for (const { node } of pushed) {
    await eventually(`the disk of ${node} has power`, async () => {
      // Throws if the disk is shut down or not mounted.
      readFileSync(join(diskOf(node), "ctl", "cluster.json"));
      ledger.note({ type: "file", id, node, holds: copyIn(join(diskOf(node), NAME)) });
      return true;
    });
  }
  rmSync(back, { recursive: true, force: true });
  const pulled = await pull(client, nodes.join(), [dest], { via: "bus", dest: back });
  for (const { node, status } of pulled) {
    const holds = copyIn(join(back, `${NAME}.${node}`));
    if (status === "ok" || holds !== "nothing") ledger.note({ type: "file", id, node, holds });
  }
  return [...pushed, ...pulled].every(({ status }) => status === "ok");
}
