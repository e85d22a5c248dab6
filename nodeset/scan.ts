import { faultAt } from "./error.ts";
import type { Operator } from "./table.ts";

/** One operand of an expression, and the operator that applies it to everything before it. */
export interface Term {
  readonly operator: Operator;
  readonly text: string;
  /** Where `text` starts in the expression. */
  readonly offset: number;
}

/** The characters of a term outside its brackets. */
const PLAIN = /[^,!&^[\]\s\p{Cc}\p{Cf}]*/uy;
const SPACE = /\s*/y;
const BRACKET = /[[\]]/g;

function skip(run: RegExp, text: string, from: number): number {
  run.lastIndex = from;
  run.test(text);
  return run.lastIndex;
}

function isOperator(character: string): character is Operator {
  return character === "," || character === "!" || character === "&" || character === "^";
}

/** Cuts an expression into terms. White space between two terms is a comma. */
export function scan(text: string): Term[] {
  const terms: Term[] = [];
  let at = skip(SPACE, text, 0);
  while (at < text.length) {
    let operator: Operator = ",";
    const character = text.charAt(at);
    if (isOperator(character)) {
      if (terms.length === 0) throw faultAt(text, at, `"${character}" needs nodes before it`);
      const next = skip(SPACE, text, at + 1);
      if (next === text.length || isOperator(text.charAt(next))) {
        throw faultAt(text, at, `"${character}" needs nodes after it`);
      }
      operator = character;
      at = next;
    }
    const end = endOfTerm(text, at);
    terms.push({ operator, text: text.slice(at, end), offset: at });
    at = skip(SPACE, text, end);
  }
  return terms;
}

/** The terms of a list. An expression with any other operator stays whole. */
export function unitedTerms(text: string): string[] {
  const terms = scan(text);
  return terms.every(({ operator }) => operator === ",") ? terms.map((term) => term.text) : [text];
}

function endOfTerm(text: string, start: number): number {
  let at = skip(PLAIN, text, start);
  while (text.charAt(at) === "[") {
    BRACKET.lastIndex = at + 1;
    if (BRACKET.exec(text)?.[0] !== "]") throw faultAt(text, at, 'this "[" has no closing "]"');
    at = skip(PLAIN, text, BRACKET.lastIndex);
  }
  const character = text.charAt(at);
  if (character === "" || isOperator(character) || /\s/.test(character)) return at;
  if (character === "]") throw faultAt(text, at, 'this "]" has no opening "["');
  const code = text.codePointAt(at)?.toString(16).toUpperCase().padStart(4, "0");
  throw faultAt(text, at, `a name cannot hold the invisible character U+${code}`);
}
