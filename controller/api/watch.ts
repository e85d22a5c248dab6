// A run that asks for samples. It passes the same checks of grant and account as any other.
import { UsageError } from "../../proto/errors.ts";
import { wire } from "../../proto/messages.ts";
import { checkWatch } from "../../proto/watch.ts";

/** The spec to dispatch. The audit log says `top`, so not even an agent that knows no watches may run the command. */
export function admitWatch(spec: wire.Spec): wire.Spec {
  if (!spec.watch) return spec;
  if (spec.session || spec.jobLog) throw new UsageError("cannot run: a watch cannot ask for a session or a log too");
  checkWatch(new wire.Watch(spec.watch));
  const line = "echo 'this agent is too old for ctl top: upgrade it' >&2; exit 1";
  return new wire.Spec({ line, account: spec.account, watch: spec.watch });
}

export function describeWatch({ rows, filter }: wire.Watch.$Properties): string {
  return `top: ${rows ? "processes" : "load"}${filter ? ` matching ${JSON.stringify(filter.slice(0, 200))}` : ""}`;
}
