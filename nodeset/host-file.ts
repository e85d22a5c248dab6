import { decodeText } from "./decode.ts";
import { faultAt, NodeSetError } from "./error.ts";
import { NodeSet, type ParseOptions } from "./nodeset.ts";
import { scan } from "./scan.ts";

/** The usual line. Runs of them make one set, which is several times as fast as a set for each. */
const PLAIN_NAME = /^[\w.:-]{1,255}$/;
// Names and sets are merged at this count, so that memory follows the nodes and not the lines.
const HELD = 50_000;

/**
 * Reads a file of node-set expressions, separated by white space, with `#` comments. The result is their union, so an
 * operator reaches no further than its own expression. `path` is for error messages.
 */
export function parseHostFile(bytes: Uint8Array, path: string, options: ParseOptions = {}): NodeSet {
  const sets: NodeSet[] = [];
  const names: string[] = [];
  const text = decodeText(bytes);
  const union = (): NodeSet => NodeSet.unionOf([...sets.splice(0), NodeSet.of(names.splice(0), options)], options);
  for (const { 0: line, index } of text.matchAll(/[^\n]+/g)) {
    if (names.length + sets.length >= HELD) sets.push(union());
    try {
      if (PLAIN_NAME.test(line)) {
        names.push(line);
        continue;
      }
      for (const expression of expressionsOf(line)) {
        sets.push(NodeSet.of(names.splice(0), options), NodeSet.parse(expression, options));
      }
    } catch (error) {
      if (!(error instanceof NodeSetError)) throw error;
      throw new NodeSetError(`${path}:${lineAt(text, index)}: ${error.message}`, { cause: error });
    }
  }
  return union();
}

function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = 0; at < offset; at++) if (text[at] === "\n") line++;
  return line;
}

function expressionsOf(line: string): string[] {
  const comment = line.indexOf("#");
  const content = (comment < 0 ? line : line.slice(0, comment)).trimEnd();
  // A list that goes on in the next line often ends in a comma.
  const text = content.endsWith(",") ? content.slice(0, -1) : content;
  const invalid = text.indexOf("\ufffd");
  if (invalid >= 0) throw faultAt(text, invalid, "this is not UTF-8 or UTF-16 text; save the file as UTF-8");
  const expressions: string[] = [];
  let start = 0;
  let end = 0;
  for (const term of scan(text)) {
    if (end > 0 && text.slice(end, term.offset).trim() === "") {
      expressions.push(text.slice(start, end));
      start = term.offset;
    }
    end = term.offset + term.text.length;
  }
  if (end > 0) expressions.push(text.slice(start, end));
  return expressions;
}
