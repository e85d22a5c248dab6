import type { Transport } from "../transport.ts";

/** `%h` and `%host` are the node, `%n` and `%rank` its rank, and `%%` is `%`. Any other `%` stays as it is. */
export function expandPlaceholders(text: string, node: string, rank: number): string {
  return text.replace(/%(host|h|rank|n|%)/g, (_, name: string) => {
    if (name === "%") return "%";
    return name.startsWith("h") ? node : String(rank);
  });
}

/** Starts each target with the placeholders in its command filled in. */
export function withPlaceholders(inner: Transport): Transport {
  return {
    start(targets, launch) {
      const given = launch.spec.command;
      const all = targets.map((target) => {
        const expand = (text: string): string => expandPlaceholders(text, target.node, target.rank);
        const command = typeof given === "string" ? expand(given) : given.map(expand);
        return inner.start([target], { ...launch, spec: { ...launch.spec, command } });
      });
      return {
        signal(name) {
          for (const processes of all) processes.signal(name);
        },
        kill() {
          for (const processes of all) processes.kill();
        },
        hangUp() {
          for (const processes of all) processes.hangUp();
        },
        pause() {
          for (const processes of all) processes.pause?.();
        },
      };
    },
  };
}
