// ClusterShell's topology file: under [routes], each line says which hosts reach which.
import { hostname } from "node:os";
import { decodeText, fold, NodeSet, needsGroups, type ParseOptions, readBoundedFile } from "../../nodeset/index.ts";
import { codeOf, messageOf, UsageError } from "../../proto/errors.ts";
import { remembered } from "./memo.ts";

const MAX_CHAINS = 64;
const MAX_LEVELS = 12;
const MAX_GATEWAYS = 10_000;

export interface Topology {
  /** Alternative chains of gateways, nearest gateway first, in the order to try. None means a direct connection. */
  routesTo(node: string): string[][];
}

interface Route {
  from: string[];
  to: NodeSet;
  place: string;
}

/** An indented line with no separator continues the one before. */
function readLines(file: string): { text: string; place: string }[] {
  let content: string;
  try {
    content = decodeText(readBoundedFile(file));
  } catch (error) {
    throw new UsageError(
      `cannot read the topology ${file}: ${codeOf(error) === "ENOENT" ? "no such file" : messageOf(error)}`,
    );
  }
  const lines: { text: string; place: string }[] = [];
  for (const [index, line] of content.split("\n").entries()) {
    const text = line.replace(/(^|\s)[#;].*/, "").trim();
    const last = lines.at(-1);
    if (text === "") continue;
    if (last && /[:=]/.test(last.text) && /^\s+[^\s[][^:=]*$/.test(line))
      last.text += /[,:=]$/.test(last.text) ? text : `,${text}`;
    else lines.push({ text, place: `${file}:${index + 1}` });
  }
  return lines;
}

function readRoutes(file: string, options: ParseOptions): Route[] {
  const routes: Route[] = [];
  let section: string | undefined;
  for (const { text, place } of readLines(file)) {
    const header = /^\[([^\]]*)\]$/.exec(text)?.[1];
    section = header?.trim().toLowerCase() ?? section;
    if (section === undefined) throw new UsageError(`${place}: expected [routes] before this line`);
    // [Main] is the section's older name.
    if (header !== undefined || (section !== "routes" && section !== "main")) continue;
    const [, from, to] = /^(.+?)\s*(?:=|:(?=\s))\s*(.+)$/.exec(text) ?? /^([^:]+):(.+)$/.exec(text) ?? [];
    if (!from || !to) throw new UsageError(`${place}: expected "gateways: nodes", such as "gw[1-2]: node[1-100]"`);
    try {
      const gateways = NodeSet.parse(from, options);
      if (gateways.size > MAX_GATEWAYS) throw new Error(`more than ${MAX_GATEWAYS} gateways`);
      routes.push({ from: [...gateways], to: NodeSet.parse(to, options), place });
    } catch (error) {
      throw new UsageError(`${place}: ${messageOf(error)}`);
    }
  }
  if (routes.length === 0) throw new UsageError(`${file}: there is no route under [routes]`);
  return routes;
}

function rootsOf(routes: Route[], file: string): Set<string> {
  const sources = new Set(routes.flatMap(({ from }) => from));
  const own = [hostname(), hostname().replace(/\..*/, "")].map((name) => name.toLowerCase());
  const here = [...sources].filter((name) => own.includes(name.toLowerCase()));
  if (here.length > 0) return new Set(here);
  const roots = [...sources].filter((name) => !routes.some(({ to }) => to.has(name)));
  // Several admin hosts with the same routes are as good as one.
  const alike = routes.every(({ from }) => new Set(roots.map((root) => from.includes(root))).size <= 1);
  if (alike) return new Set(roots);
  throw new UsageError(`${file}: routes start at ${fold(roots)}, and this host (${hostname()}) is none of them`);
}

/** Spreads nodes over equal gateways, the same way each time. */
function rotated(gateways: string[], node: string): string[] {
  const start = [...node].reduce((sum, char) => (sum * 31 + char.charCodeAt(0)) % 1_000_003, 0) % gateways.length;
  return [...gateways.slice(start), ...gateways.slice(0, start)];
}

export function topologyNeedsGroups(file: string): boolean {
  return readLines(file).some(({ text }) => needsGroups(text));
}

/** Throws a `UsageError` that names the file and line. `options` resolves the groups that it may name. */
export function readTopology(file: string, options: ParseOptions = {}): Topology {
  const routes = readRoutes(file, options);
  const roots = rootsOf(routes, file);
  const known = new Map<string, string[][]>();

  function chainsTo(node: string, below: string[]): string[][] {
    const leading = roots.has(node) ? [] : routes.filter(({ to }) => to.has(node));
    const parents = [...new Set(leading.flatMap(({ from }) => from))];
    if (parents.some((parent) => roots.has(parent))) return [[]];
    const trail = [node, ...below];
    const loop = leading.find(({ from }) => from.some((parent) => trail.includes(parent)));
    if (loop) throw new UsageError(`${loop.place}: the routes go round in a loop through ${node}`);
    if (below.length > MAX_LEVELS) throw new UsageError(`${file}: more than ${MAX_LEVELS} levels of gateways`);
    const choices = rotated(parents, node).map((parent) => through(parent, trail));
    // Each gateway's best chain comes before any gateway's second best.
    const ranked = choices.flatMap((chains) => chains.map((chain, rank) => ({ chain, rank })));
    return ranked
      .sort((a, b) => a.rank - b.rank)
      .slice(0, MAX_CHAINS)
      .map(({ chain }) => chain);
  }

  function through(gateway: string, below: string[]): string[][] {
    return remembered(known, gateway, () => chainsTo(gateway, below).map((chain) => [...chain, gateway]));
  }

  for (const { from } of routes) for (const gateway of from) through(gateway, []);
  return { routesTo: (node) => chainsTo(node, []).filter((chain) => chain.length > 0) };
}
