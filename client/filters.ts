// Finds the parts of a selection that do nothing. A mistyped exclusion runs the command where it must not run.
import { type Filter, NodeSet, nearest } from "../nodeset/index.ts";
import { messageOf, UsageError } from "../proto/errors.ts";
import { checkName } from "../proto/names.ts";

// Near names are looked for among this many, which is all that a run can have.
const SEARCHED = 100_000;
// A long list of exclusions gets this many notices.
const MAX_NOTICES = 10;
const SHOWN_LENGTH = 200;

const shown = (text: string): string => (text.length > SHOWN_LENGTH ? `${text.slice(0, SHOWN_LENGTH)}...` : text);
const numbersOf = (name: string): string =>
  name
    .match(/[1-9]\d*|0+(?!\d)/g)
    ?.map(Number)
    .join() ?? "";

/** What the usual spellings of one node share: no letter case, leading zeros or domain. */
function stemOf(name: string): string {
  const host = /^[\d.]+$/.test(name) ? name : name.replace(/\..*/, "");
  return host.toLowerCase().replace(/(?<!\d)0+(?=\d)/g, "");
}

function firstOf(nodes: NodeSet): string[] {
  const names: string[] = [];
  for (const name of nodes) if (names.push(name) === SEARCHED) break;
  return names;
}

/** Throws unless each name could be a target. The numbers of a range are all alike in that. */
export function checkExcluded(text: string, nodes: NodeSet): void {
  try {
    const samples = String(nodes).replace(/\[(\d+)[^\]]*\]/g, "$1");
    for (const name of nodes.size > 0 ? samples.split(",") : []) checkName("node", name);
  } catch (error) {
    throw new UsageError(`cannot exclude ${shown(text)}: ${messageOf(error)}`);
  }
}

/** Collects a selection's filters while it is read, and then tells what is amiss with them. */
export class Filters {
  readonly #seen: Filter[] = [];

  readonly note = (filter: Filter): void => {
    const { kind, text, nodes, from } = filter;
    // A name that is no node's may be taken out of a list that holds it.
    if (kind === "exclusion") checkExcluded(text, strangersIn(nodes, from));
    if (kind === "exclusion" && nodes.size === 0 && /^[^@]*[*?][^@]*$/.test(text)) {
      checkExcluded(text, NodeSet.parse(text.replace(/[*?]/g, "x")));
    }
    this.#seen.push(filter);
  };

  /** `chosen` is the result of the whole selection. `advice` follows a notice about an exclusion. */
  notices(chosen: NodeSet, advice = ""): string[] {
    let stems: Map<string, string> | undefined;
    const twinOf = (name: string): string | undefined => {
      stems ??= new Map(firstOf(chosen).map((node) => [stemOf(node), node]));
      return chosen.has(name) ? undefined : stems.get(stemOf(name));
    };
    const noticeOf = ({ kind, text, nodes, from, inGroup }: Filter): string | undefined => {
      if (kind === "wildcard") return nodes.size > 0 || inGroup ? undefined : `${shown(text)} matches no node`;
      const strangers = strangersIn(nodes, from);
      const isIdle = strangers.size === nodes.size && !inGroup;
      if (kind === "intersection") return isIdle ? `&${shown(text)} keeps none of the nodes before it` : undefined;
      const names = firstOf(strangers);
      const missed = names.find(twinOf);
      const subject = `the exclusion ${shown(text)}${inGroup ? ", in a group," : ""}`;
      if (missed) {
        const effect = isIdle ? "leaves nothing out" : `names ${missed}, which is not a target`;
        return `${subject} ${effect}; did you mean ${twinOf(missed)}?${advice}`;
      }
      if (!isIdle) return undefined;
      // n4 is no slip for n1.
      const [only] = names.length === 1 ? names : [];
      const near =
        only &&
        nearest(
          only,
          firstOf(chosen).filter((node) => numbersOf(node) === numbersOf(only)),
        );
      return `${subject} leaves nothing out${near ? `; did you mean ${near}?` : ""}${advice}`;
    };
    const notices = new Set<string>();
    for (const filter of this.#seen) {
      const notice = noticeOf(filter);
      if (notice && notices.size === MAX_NOTICES) return [...notices, "more terms of the node set match nothing"];
      if (notice) notices.add(notice);
    }
    return [...notices];
  }
}

/** One name is looked up, since a difference takes time by the size of `from` and a list may have thousands. */
function strangersIn(nodes: NodeSet, from: NodeSet): NodeSet {
  const [only] = nodes.size === 1 ? nodes : [];
  if (only === undefined) return nodes.difference(from);
  return from.has(only) ? nodes.slice(0, 0) : nodes;
}
