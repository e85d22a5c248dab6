// Where each step runs: the meaning of the text after ON.
import { NodeSet, NodeSetError } from "../../nodeset/index.ts";
import { UsageError } from "../../proto/errors.ts";
import type { Client } from "../client.ts";
import type { Reach } from "../reach.ts";
import type { Way } from "../route/way.ts";
import type { Selection } from "../targets.ts";
import type { Step } from "./expand.ts";
import { faultAt } from "./parse.ts";

export interface Placed extends Step {
  targets: string;
  /** The node set after ON, before any limit. */
  own?: string;
  reach: Reach;
  ways: ({ node: string } & Way)[];
}

/** `targets` keeps each section to these nodes, and stands for `@*`. */
type Limits = Pick<Selection, "targets" | "exclude" | "source" | "groupsConf">;

const CONTROL = "control";
const TOKEN = /[,!&^]|(?:[^\s,!&^[]|\[[^\]]*\]?)+/g;
const isOperator = (token: string | undefined): boolean => token !== undefined && /^[,!&^]$/.test(token);

/** As a node set, in which a bare name is a group and white space is a union. */
function nodeSetOf(tokens: readonly string[]): string {
  const written = tokens.map((token, at) => {
    if (isOperator(token)) return token;
    return `${at === 0 || isOperator(tokens[at - 1]) ? "" : ","}${/[@[]/.test(token) ? "" : "@"}${token}`;
  });
  return written.join("");
}

async function placeOne(client: Client, step: Step, limits: Limits, reach: Reach): Promise<Placed[]> {
  const at = async (selection: Selection, reach: Reach): Promise<Placed> => {
    const ways = await client.ways(selection, reach);
    return { ...step, reach, ways, targets: NodeSet.of(ways.map(({ node }) => node)).toString() };
  };
  const here = (): Promise<Placed> => at({ targets: CONTROL }, { via: "local" });
  if (step.local) return [await here()];
  const placed: Placed[] = [];
  let tokens: string[] = step.on.match(TOKEN) ?? [];
  if (tokens.includes(CONTROL) && (await client.withGroups(limits, (all) => all.nodesOf(CONTROL) === undefined))) {
    if (tokens.some((token) => isOperator(token) && token !== ",")) {
      throw new UsageError("control is this machine, and cannot be combined with !, & or ^");
    }
    placed.push(await here());
    tokens = tokens.filter((token) => token !== CONTROL && token !== ",");
    if (tokens.length === 0) return placed;
  }
  const own = nodeSetOf(tokens);
  if (limits.targets === undefined)
    return [...placed, { ...(await at({ ...limits, targets: own, quiet: true }, reach)), own }];
  // Operators have no parentheses, so the limit is expanded apart.
  const limit = await at(limits, reach);
  if (own === "@*") return [...placed, limit];
  const within = new Set(limit.ways.map(({ node }) => node.toLowerCase()));
  const { ways } = await at({ ...limits, targets: own, quiet: true }, reach);
  const nodes = ways.map(({ node }) => node).filter((node) => within.has(node.toLowerCase()));
  return [...placed, await at({ targets: NodeSet.of(nodes).toString() }, reach)];
}

/** Fixes the nodes of every step. One that is both here and on nodes becomes two. Nothing is started. */
export async function place(client: Client, steps: readonly Step[], limits: Limits, reach: Reach): Promise<Placed[]> {
  const placed: Placed[] = [];
  for (const step of steps) {
    try {
      placed.push(...(await placeOne(client, step, limits, reach)));
    } catch (error) {
      if (!(error instanceof UsageError || error instanceof NodeSetError)) throw error;
      const hint = step.on === "@*" && limits.targets === undefined ? "; --on NODES names the nodes" : "";
      throw faultAt(step.file, step.line, `ON ${step.on}: ${error.message}${hint}`);
    }
  }
  if (limits.targets === undefined && limits.exclude) {
    // An exclusion need not bear on every step, so its notices are about all their nodes together.
    const sets = placed.filter(({ own }) => own !== undefined).map(({ own }) => own);
    const all = await Promise.all(
      sets.map((targets) => client.resolve({ ...limits, targets, exclude: [], quiet: true })),
    );
    await client.resolve({ ...limits, targets: String(NodeSet.unionOf(all)) });
  }
  return placed;
}
