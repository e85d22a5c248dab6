// One piece of the load.
import type { Client } from "../../client/client.ts";
import { messageOf } from "../../proto/errors.ts";
import type { Ledger, Result } from "./history.ts";
import type { Dice } from "./schedule.ts";

export interface Task {
  id: string;
  client: Client;
  ledger: Ledger;
  dice: Dice;
  nodes: string[];
  /** The nodes whose keepers are frozen now. */
  frozen: ReadonlySet<string>;
  /** That the hosts' namespaces share. */
  prefix: string;
}

/** A command that notes its own start, runs `body`, notes its end and exits with `code`, a shell word. */
export function witnessed({ id, ledger, prefix }: Task, body: string, code: string): string[] {
  const script = `
for space in /run/netns/*; do [ "$space" -ef /proc/self/ns/net ] && node=\${space##*/${prefix}}; done
attempt=\${CTL_JOB_ATTEMPT:-0} code=${code}
note() { printf '{"type":"%s","id":"${id}","node":"%s","attempt":%s%s}\\n' "$1" "$node" "$attempt" "$2" >>"$0"; }
note start
${body}
note end ",\\"code\\":$code"
exit $code`;
  return ["sh", "-c", script, ledger.path];
}

export function noteResult({ id, ledger }: Task, { node, status, exitCode, signal, error }: Result): void {
  ledger.note({ type: "result", id, node, status, exitCode, signal, error });
}

export function noteError({ id, ledger }: Pick<Task, "id" | "ledger">, error: unknown, surely: boolean): void {
  ledger.note({ type: "threw", id, error: messageOf(error), surely });
}

/** Whether the client has seen the command exit by itself, and so owes all its output. */
export function exited({ exitCode }: Pick<Result, "exitCode">): boolean {
  return exitCode !== null && exitCode < 126;
}
