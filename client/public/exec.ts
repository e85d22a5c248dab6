import { UsageError } from "../../proto/errors.ts";
import type { RunEvent } from "../events.ts";
import { type ExecEvent, Execution } from "../exec.ts";
import { checkSpec } from "../spec.ts";
import { COMMAND, checkCommand, checkOptions, type Rules, selectionOf, TEXT } from "./checks.ts";
import { inputOf } from "./input.ts";
import { FollowedRun } from "./run.ts";
import type { Scope } from "./scope.ts";
import type { Run } from "./types/operations.ts";
import type { Command, ExecOptions, Targets } from "./types/options.ts";

const EXEC: Rules<ExecOptions> = { ...COMMAND, prefer: TEXT, queue: TEXT };

export async function startExec(scope: Scope, targets: Targets, command: Command, options: ExecOptions): Promise<Run> {
  checkCommand(command);
  checkOptions(options, EXEC);
  const { signal, maxOutputBytes, ...rest } = options;
  checkSpec({ ...rest, command });
  signal?.throwIfAborted();
  const input = inputOf(options.input);
  const execution = new Execution(scope.client, selectionOf(targets), command, { ...rest, input: input.bytes });
  const events = execution[Symbol.asyncIterator]();
  const choosing = events.next();
  scope.guard(choosing, signal, () => execution.kill());
  const first: ExecEvent | undefined = (await choosing).value;
  if (first?.type !== "chosen") {
    signal?.throwIfAborted();
    throw new UsageError("the connection was closed before a node was chosen");
  }
  const nodes = [first.node];
  const steerable = {
    nodes,
    signal: (name: string) => execution.signal(name),
    kill: () => execution.kill(),
    async *[Symbol.asyncIterator](): AsyncGenerator<RunEvent> {
      for await (const event of events) {
        if (event.type === "chosen") nodes[0] = event.node;
        else if (event.type !== "passed") yield event;
      }
    },
  };
  const run = new FollowedRun(steerable, maxOutputBytes);
  scope.guard(run.settled.finally(input.release), signal, () => run.cancel());
  return run;
}
