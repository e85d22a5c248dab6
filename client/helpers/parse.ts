// The format of a helper file.
import { isUtf8 } from "node:buffer";
import { decodeText } from "../../nodeset/index.ts";
import { UsageError } from "../../proto/errors.ts";

export interface RunSection {
  executor: string;
  /** The text after ON. */
  on: string;
  body: string;
  /** Of the RUN keyword, from 1. */
  line: number;
}

export interface Helper {
  author: string;
  description: string;
  sections: RunSection[];
}

type Header = { keyword: "author" | "description" } | { keyword: "run"; executor: string; on: string };

const HEADER = /^(?:(AUTHOR|DESCRIPTION)|RUN\s+(\S+)\s+ON\s+(\S.*))$/;
const HEADER_IN_ANY_CASE = new RegExp(HEADER, "i");
const CASE_HINT = "keywords are case-sensitive";

export const faultAt = (file: string, line: number, cause: string): UsageError =>
  new UsageError(`${file}:${line}: ${cause}`);

/** `code` keeps the no-break spaces and zero-width characters of a UTF-8 file, which a script may mean. */
function linesOf(bytes: Buffer): { code: string; plain: string }[] {
  const text = isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : decodeText(bytes);
  return text.split(/\r*\n|\r/).map((code) => ({
    code,
    plain: (/[^\0-\x7f]/.test(code) ? decodeText(Buffer.from(code)) : code).trimEnd(),
  }));
}

function headerOf(text: string): Header | undefined {
  const [found, keyword, executor = "", on = ""] = HEADER.exec(text) ?? [];
  if (!found) return undefined;
  return keyword ? { keyword: keyword === "AUTHOR" ? "author" : "description" } : { keyword: "run", executor, on };
}

function whyNoHeader(text: string): string {
  const shown = JSON.stringify(text.slice(0, 60));
  if (HEADER_IN_ANY_CASE.test(text)) return `${shown}: ${CASE_HINT}; write AUTHOR, DESCRIPTION, RUN and ON in capitals`;
  if (/^run\b/i.test(text)) return `${shown}: write RUN <Executor> ON <groups>`;
  return `${shown} is outside any section: start one with AUTHOR, DESCRIPTION or RUN <Executor> ON <groups>`;
}

/** The index of the DONE for the header at `start`. Without it, the next section's code would run on these nodes. */
function endOf(lines: readonly { plain: string }[], start: number, file: string): number {
  let last = start;
  const nearMiss = (): boolean => /^\s*done$/i.test(lines[last]?.plain ?? "");
  for (let at = start + 1; at < lines.length; at++) {
    const plain = lines[at]?.plain ?? "";
    if (plain === "DONE") return at;
    if (HEADER.test(plain) || (nearMiss() && HEADER_IN_ANY_CASE.test(plain.trim()))) break;
    if (plain) last = at;
  }
  const hint = nearMiss() ? `; line ${last + 1} does not count, as ${CASE_HINT} and DONE is not indented` : "";
  throw faultAt(file, start + 1, `this section is not closed by DONE${hint}`);
}

export function parseHelper(bytes: Buffer, file: string): Helper {
  const lines = linesOf(bytes);
  const helper: Helper = { author: "", description: "", sections: [] };
  if (lines.every(({ plain }) => !plain)) throw faultAt(file, 1, "the file is empty");
  const mangled = !isUtf8(bytes);
  for (let at = 0; at < lines.length; at++) {
    const text = lines[at]?.plain.trim() ?? "";
    if (!text || text.startsWith("#")) continue;
    const header = headerOf(text);
    if (!header) throw faultAt(file, at + 1, whyNoHeader(text));
    const end = endOf(lines, at, file);
    const inside = lines.slice(at + 1, end);
    if (header.keyword === "run") {
      const bad = inside.findIndex(({ code }) => code.includes("\0") || (mangled && code.includes("\ufffd")));
      if (bad >= 0) throw faultAt(file, at + 2 + bad, "this line is not text in UTF-8: save the file as UTF-8");
      const body = inside.map(({ code }) => `${code}\n`).join("");
      helper.sections.push({ executor: header.executor, on: header.on, body, line: at + 1 });
    } else {
      const prose = inside.map(({ plain }) => plain);
      helper[header.keyword] = prose.join("\n").trim();
    }
    at = end;
  }
  return helper;
}
