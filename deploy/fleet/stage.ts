// Looks at the nodes, and puts the new version beside whatever runs there.
import { Readable } from "node:stream";
import { groupBy } from "../../client/copy/path.ts";
import type { Fleet } from "./fleet.ts";
import { type Payload, readRuntime, runtimeSuits } from "./payload.ts";
import { INSTALL_RUNTIME, RUNTIME_ADVICE, SURVEY, UNPACK } from "./scripts.ts";

export interface Survey {
  /** As `uname -m` has it. */
  machine: string;
  hasMusl: boolean;
  hasNode: boolean;
  hasVersion: boolean;
  hasCredential: boolean;
  /** The version that is in use. */
  current: string | undefined;
  /** As in its cluster.json. */
  gateway: string | undefined;
}

export async function survey(fleet: Fleet, nodes: string[]): Promise<Map<string, Survey>> {
  const surveys = new Map<string, Survey>();
  for (const [node, answer] of await fleet.step(nodes, { name: "survey", script: SURVEY })) {
    const [machine = "", musl, runtime, version, credential, current, gateway] = answer.split(" ");
    const flags = { hasMusl: musl === "1", hasNode: runtime === "1", hasVersion: version === "1" };
    if (!current) fleet.fail(node, "its shell gave no answer: check that the account can run commands");
    else
      surveys.set(node, {
        machine,
        ...flags,
        hasCredential: credential === "1",
        current: current === "-" ? undefined : current,
        gateway: gateway || undefined,
      });
  }
  return surveys;
}

/** `runtime` is the Node for nodes that have none, if not this one. */
export async function stage(
  fleet: Fleet,
  surveys: Map<string, Survey>,
  payload: Payload,
  runtime?: string,
): Promise<void> {
  const lacking = [...surveys].filter(([node, { hasVersion }]) => !hasVersion && !fleet.results.has(node));
  const bare: string[] = [];
  for (const [node, { machine }] of lacking.filter(([, { hasNode }]) => !hasNode)) {
    if (runtime || runtimeSuits(machine)) bare.push(node);
    else fleet.fail(node, `it has no fit Node, and this machine's is not for Linux on ${machine}: ${RUNTIME_ADVICE}`);
  }
  if (bare.length > 0)
    await fleet.step(bare, {
      name: "runtime",
      script: INSTALL_RUNTIME,
      data: readRuntime(runtime ?? process.execPath),
    });
  for (const [, alike] of groupBy(lacking, ([, { machine, hasMusl }]) => `${machine} ${hasMusl}`)) {
    const { machine = "", hasMusl = false } = alike[0]?.[1] ?? {};
    const data = Readable.from([await payload.archive(machine, hasMusl)]);
    await fleet.step(
      alike.map(([node]) => node),
      { name: "unpack", script: UNPACK, data },
    );
  }
}
