import {
  decodeText,
  type GroupResolver,
  NodeSet,
  NodeSetError,
  parseHostFile,
  readBounded,
} from "../../nodeset/index.ts";
import { messageOf, UsageError } from "../../proto/errors.ts";
import type { Flags } from "./options.ts";

type Operation = "union" | "difference" | "intersection" | "xor";

export interface Step {
  operation: Operation;
  /** An argument, or standard input. */
  operand: string | Uint8Array;
}

const OPERATIONS = new Map<string, Operation>([
  ["-x", "difference"],
  ["--exclude", "difference"],
  ["-i", "intersection"],
  ["--intersection", "intersection"],
  ["-X", "xor"],
  ["--xor", "xor"],
]);

function readStandardInput(): Promise<Uint8Array> {
  return readBounded(process.stdin).catch((error: unknown) => {
    throw new NodeSetError(`cannot read standard input: ${messageOf(error)}`);
  });
}

/** What to do, in order. The operations among the options come before the first node set. */
export async function stepsOf(flags: Flags, operands: readonly string[]): Promise<Step[]> {
  const steps: Step[] = [];
  const add = async (operation: Operation, text: string): Promise<void> => {
    steps.push({ operation, operand: text === "-" ? await readStandardInput() : text });
  };
  if (flags.all) await add("union", "@*");
  else if (operands.length === 0 && !flags.list && !flags.listAll) await add("union", "-");
  const { intersection = [], exclude = [], xor = [] } = flags;
  if (steps.length === 0 && intersection.length + exclude.length + xor.length > 0 && !flags.quiet) {
    console.error("WARNING: empty left operand for set operation");
  }
  for (const text of intersection) await add("intersection", text);
  for (const text of exclude) await add("difference", text);
  for (const text of xor) await add("xor", text);
  const words = operands.values();
  for (const word of words) {
    const operation = OPERATIONS.get(word);
    if (!operation && /^--?[a-z]/i.test(word)) throw new UsageError(`put ${word} before the first node set`);
    const text = operation ? words.next().value : word;
    if (text === undefined) throw new NodeSetError(`${word} needs a node set after it`);
    await add(operation ?? "union", text);
  }
  return steps;
}

/** Bare numbers are held as names that have nothing but a number. */
export function parseRanges(text: string): NodeSet {
  const ranges = text.trim().split(/\s*,\s*|\s+/);
  return NodeSet.parse(text.trim() === "" ? "" : `[${ranges.join(",")}]`);
}

function setOf(operand: Step["operand"], rangeset: boolean, groups: GroupResolver | undefined): NodeSet {
  if (rangeset) return parseRanges(typeof operand === "string" ? operand : decodeText(operand).replace(/#.*/g, ""));
  if (typeof operand !== "string") return parseHostFile(operand, "standard input", { groups });
  return NodeSet.unionOf(operand.split("\n").map((line) => NodeSet.parse(line, { groups })));
}

export function compute(steps: readonly Step[], { rangeset = false }: Flags, groups?: GroupResolver): NodeSet {
  // Unions are put off and made together, since a shell may pass thousands of names.
  let united: NodeSet[] = [];
  const result = (): NodeSet => (united.length === 1 && united[0] ? united[0] : NodeSet.unionOf(united));
  for (const { operation, operand } of steps) {
    const set = setOf(operand, rangeset, groups);
    if (operation === "union") united.push(set);
    else united = [result()[operation](set)];
  }
  return result();
}
