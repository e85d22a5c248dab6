import { setTimeout as delay } from "node:timers/promises";
import { numbered, Tally } from "./lines.ts";
import { exited, noteError, noteResult, type Task, witnessed } from "./task.ts";

const STDERR_LINES = 300;

/** Every node echoes a paced input. Returns whether all exited by themselves. */
export async function run(task: Task): Promise<boolean> {
  const { id, client, ledger, dice, nodes } = task;
  const [bursts, burstLines] = [dice.pick([0, 1, 5, 20]), dice.pick([1, 100, 3000])];
  const command = witnessed(task, `cat; seq -f '${id} %g' ${STDERR_LINES} >&2`, dice.pick(["0", "0", "0", "3"]));
  async function* input(): AsyncGenerator<Uint8Array> {
    for (let burst = 0; burst < bursts; burst++) {
      yield numbered(id, burst * burstLines + 1, burstLines);
      await delay(100);
    }
  }
  ledger.note({ type: "asked", id, work: "run", nodes, retry: 0 });
  const active = await client
    .run(nodes.join(), command, { via: "bus", input: input() })
    .catch((error: unknown) => noteError(task, error, true));
  if (!active) return false;
  const tallies = new Map(nodes.map((node) => [node, { stdout: new Tally(id), stderr: new Tally(id) }]));
  let good = true;
  for await (const event of active) {
    const { node } = event;
    const tally = tallies.get(node);
    if (event.type === "output") tally?.[event.stream].add(event.data);
    if (event.type !== "ended" || !tally) continue;
    const whole = exited(event.result);
    good &&= whole;
    noteResult(task, event.result);
    ledger.note({ type: "output", id, node, lines: tally.stdout.lines, whole: whole ? bursts * burstLines : null });
    ledger.note({ type: "output", id, node, lines: tally.stderr.lines, whole: whole ? STDERR_LINES : null });
  }
  return good;
}
