import { spend } from "./effort.ts";
import type { NodeSetError } from "./error.ts";
import { MAX_NAME_LENGTH, MAX_NODES, MAX_SCATTERED, overLimit } from "./limits.ts";
import { firstOfWidth, ordinalOf, segmentsOf } from "./ordinal.ts";
import { escapeLiteral, SLOT } from "./pattern.ts";
import type { Table } from "./table.ts";
import { append, ascending, END, product, type Span, sizeOf, type Tree } from "./tree.ts";

/** Makes the error for a problem at an offset in the term. */
export type Fault = (offset: number, problem: string) => NodeSetError;

const PART = /\[([^\]]*)\]|(\d+)|[^[\d]+/g;
const RANGE = /^(\d+)(?:\s*-\s*(\d+))?(?:\s*\/\s*(\d+))?$/;

/** The names of one term, whose brackets are known to pair up. */
export function readTerm(term: string, fault: Fault): Table {
  const dimensions: Tree[] = [];
  let pattern = "";
  let length = 0;
  let afterDigits = false;
  for (const { 0: part, 1: list, 2: digits, index } of term.matchAll(PART)) {
    length += list === undefined ? part.length : 1;
    if (length > MAX_NAME_LENGTH)
      throw fault(index, `a name is longer than the limit of ${MAX_NAME_LENGTH} characters`);
    const numbers = list ?? digits;
    if (numbers === undefined) {
      pattern += escapeLiteral(part);
    } else {
      const here: Fault = (offset, problem) => fault(index + (list === undefined ? 0 : 1) + offset, problem);
      const values = readList(numbers, here);
      const head = afterDigits ? dimensions.pop() : undefined;
      if (!head) pattern += SLOT;
      dimensions.push(head ? concatenate(head, values, here) : values);
      const size = dimensions.reduce((count, dimension) => count * sizeOf(dimension), 1);
      if (size > MAX_NODES) throw here(0, overLimit(size, "nodes", MAX_NODES));
    }
    afterDigits = numbers !== undefined;
  }
  return new Map([[pattern, product(dimensions)]]);
}

/** The values of the text between two brackets. */
export function readList(list: string, fault: Fault): Tree {
  const spans: Span[] = [];
  let offset = 0;
  for (const item of list.split(",")) {
    const start = offset + item.length - item.trimStart().length;
    readRange(item.trim(), spans, (problem) => fault(start, problem));
    offset += item.length + 1;
  }
  return normalised(spans);
}

function readRange(item: string, spans: Span[], fault: (problem: string) => NodeSetError): void {
  if (item === "") throw fault("a number or a range is missing");
  if (item.length > 3 * MAX_NAME_LENGTH)
    throw fault(`a name is longer than the limit of ${MAX_NAME_LENGTH} characters`);
  if (/^-\d/.test(item))
    throw fault("a range cannot start with a minus sign; put it before the bracket, as in n-[1-3]");
  const [, from, upTo, stepText] = RANGE.exec(item) ?? [];
  if (from === undefined) throw fault(`"${item.slice(0, 40)}" is not a number or a range such as 7, 1-16 or 1-15/2`);
  const to = upTo ?? from;
  const first = BigInt(from);
  const last = BigInt(to);
  const step = BigInt(stepText ?? 1);
  if (step === 0n) throw fault(`the step of ${item} must be 1 or more`);
  if (upTo === undefined && step !== 1n) throw fault(`the step of ${item} needs a range, as in 1-15/2`);
  if (first > last) throw fault(`the range ${item} runs backwards; write ${to}-${from}`);
  if (from.length !== to.length && (/^0\d/.test(from) || /^0\d/.test(to))) {
    const width = Math.max(from.length, to.length);
    throw fault(
      `the ends of ${item} are padded differently; write ${from.padStart(width, "0")}-${to.padStart(width, "0")} or ${first}-${last}`,
    );
  }
  const count = (last - first) / step + 1n;
  if (count > MAX_NODES) throw fault(overLimit(count, "nodes", MAX_NODES));
  if (step === 1n) {
    for (let width = from.length; width <= to.length; width++) {
      const low = ordinalOf(width === from.length ? from : "1".padEnd(width, "0"));
      spans.push({ low, high: ordinalOf(width === to.length ? to : "9".repeat(width)), rest: END });
    }
    return;
  }
  const scattered = spans.length + Number(count);
  if (scattered > MAX_SCATTERED) throw fault(overLimit(scattered, "separate numbers", MAX_SCATTERED));
  spend(Number(count) * Math.ceil(to.length / 8));
  for (let value = first; value <= last; value += step) {
    const ordinal = firstOfWidth(Math.max(from.length, value.toString().length)) + value;
    spans.push({ low: ordinal, high: ordinal, rest: END });
  }
}

/** Every run of digits of `heads` followed by every one of `tails`: 1[8-11] is 18, 19, 110 and 111. */
function concatenate(heads: Tree, tails: Tree, fault: Fault): Tree {
  const endings = segmentsOf(tails);
  const scattered = sizeOf(heads) * endings.length;
  if (scattered > MAX_SCATTERED) throw fault(0, overLimit(scattered, "separate numbers", MAX_SCATTERED));
  spend(scattered);
  const spans: Span[] = [];
  for (const head of segmentsOf(heads)) {
    for (const { width, first, last } of endings) {
      const scale = 10n ** BigInt(width);
      for (let value = head.first; value <= head.last; value++) {
        const base = firstOfWidth(head.width + width) + value * scale;
        spans.push({ low: base + first, high: base + last, rest: END });
      }
    }
  }
  return normalised(spans);
}

/** Sorts spans, and joins those that touch or overlap. */
function normalised(spans: Span[]): Tree {
  const tree: Span[] = [];
  let next = 0n;
  for (const { low, high } of spans.sort((a, b) => ascending(a.low, b.low))) {
    if (high < next) continue;
    append(tree, low < next ? next : low, high, END);
    next = high + 1n;
  }
  return tree;
}
