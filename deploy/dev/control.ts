// `ctl dev start` and `ctl dev down`.
import { UsageError } from "../../proto/errors.ts";
import { stopKeepers } from "./keepers.ts";
import { type DevContext, launch } from "./launch.ts";
import { exclusively } from "./lock.ts";
import { endsWithin, missingBroker, stopDaemons } from "./processes.ts";
import { daemonsOf, readState, requireState } from "./state.ts";

// A daemon that was killed a moment ago may not have gone yet.
const DYING_MS = 2000;

export function devStart(context: DevContext, name: string): Promise<void> {
  const { home, report } = context;
  return exclusively(context, async () => {
    const daemon = daemonsOf(requireState(home)).find((daemon) => daemon.name.toLowerCase() === name.toLowerCase());
    if (!daemon) throw new UsageError(`no daemon is named ${JSON.stringify(name)}: \`ctl dev status\` lists them`);
    if (!(await endsWithin(home, daemon, DYING_MS))) return report(`${daemon.name} is already running`);
    const broker = missingBroker(home, requireState(home));
    if (daemon.kind !== "broker" && broker) {
      throw new UsageError(`${daemon.name} cannot get ready without the broker: run \`ctl dev start ${broker.name}\``);
    }
    try {
      await launch(context, daemon);
    } catch (error) {
      await stopDaemons(home, [daemon]);
      throw error;
    }
  });
}

export function devDown(context: DevContext): Promise<void> {
  const { home, report } = context;
  return exclusively(context, async () => {
    const state = readState(home);
    if (!state) return report(`there is no dev cluster in ${home}`);
    await stopDaemons(home, daemonsOf(state));
    await stopKeepers(context, state.nodes);
  });
}
