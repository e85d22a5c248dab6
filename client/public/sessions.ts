import type { NodeResult } from "../events.ts";
import {
  checkCommand,
  checkOptions,
  checkValue,
  DATA,
  FLAG,
  PROCESS,
  REACH,
  type Rule,
  selectionOf,
  TARGETS,
  TEXT,
} from "./checks.ts";
import { translator } from "./events.ts";
import type { Scope } from "./scope.ts";
import type { SessionOptions, Sessions } from "./types/sessions.ts";

const load = (): Promise<typeof import("../session/index.ts")> => import("../session/index.ts");

async function plain(results: Promise<NodeResult[]>): Promise<NodeResult[]> {
  return (await results).map(({ node, status, exitCode, signal, transport, durationMs, error }, rank) => {
    return { node, rank, status, exitCode, signal, transport, durationMs, error };
  });
}

export function sessionsOf(scope: Scope): Sessions {
  const { client } = scope;
  const partOf = async (
    name: string,
    options: SessionOptions,
    more: Record<string, Rule> = {},
  ): Promise<string | undefined> => {
    checkValue("the session's name", name, TEXT);
    checkOptions(options, { targets: TARGETS, ...more });
    return options.targets === undefined ? undefined : String(await client.resolve(selectionOf(options.targets)));
  };
  return {
    start: (targets, command, options) =>
      scope.call(async () => {
        checkCommand(command);
        checkOptions(options, { ...REACH, name: TEXT, env: PROCESS.env, cwd: TEXT });
        checkValue("name", options.name, TEXT);
        return plain((await load()).startSession(client, selectionOf(targets), command, options));
      }),
    list: (wanted) =>
      scope.call(async () => {
        if (wanted !== undefined) checkValue("the session's name", wanted, TEXT);
        const rows = await (await load()).listSessions(client, wanted);
        return rows.map(({ name, owner, node, state, exitCode, signal, error }) => {
          return { name, owner, node, state, exitCode, signal, error };
        });
      }),
    send: (name, text, options = {}) =>
      scope.call(async () => {
        checkValue("the text", text, DATA);
        return plain((await load()).sendToSession(client, name, text, await partOf(name, options)));
      }),
    async *logs(name, options = {}) {
      const targets = await scope.call(() => partOf(name, options, { follow: FLAG }));
      let before = 0;
      for await (const run of (await load()).sessionLogs(client, name, { targets, follow: options.follow })) {
        const translate = translator();
        for await (const event of run) {
          const rank = before + event.rank;
          yield* translate(
            event.type === "ended" ? { ...event, rank, result: { ...event.result, rank } } : { ...event, rank },
          );
        }
        before += run.nodes.length;
      }
    },
    kill: (name, options = {}) =>
      scope.call(async () => plain((await load()).killSession(client, name, await partOf(name, options)))),
    remove: (name, options = {}) =>
      scope.call(async () =>
        plain((await load()).removeSession(client, name, { targets: await partOf(name, options) })),
      ),
  };
}
