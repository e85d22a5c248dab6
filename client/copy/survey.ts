// The first step of a push: what a node has already. It writes nothing.

import { createHash } from "node:crypto";
import { CtlError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import type { SumTool } from "./checksum.ts";
import type { Layout, Parcel } from "./layout.ts";
import { batches, preamble } from "./path.ts";
import { contentOf, type Entry } from "./source.ts";

export interface Existing {
  /** With the type's bits. */
  mode: number;
  size: number;
  owner: string;
  seconds: number;
}

export interface Survey {
  layout: Layout;
  tool: SumTool;
  umask: number;
  /** By `keyOf`. */
  existing: Map<string, Existing>;
  /** SHA-256 by path, of files that may be unchanged. An unchanged link has `same`. */
  sums: Map<string, string>;
}

// A larger file is hashed only if its size and its start are right, which costs a few processes.
const SMALL_BYTES = 1024 * 1024;
const PROBE_BYTES = 4096;

// Where a node has openssl, it hashes several times as fast as sha256sum.
const FUNCTIONS = `
for t in tar stat sha256sum find xargs; do command -v $t >/dev/null || fail "the node has no $t"; done
look() { stat -c '%f %s %u:%g %Y %n//' "$@" 2>/dev/null; }
small() { find "$@" -prune -type f -size -${SMALL_BYTES / 512 + 1} -exec sha256sum {} + 2>/dev/null; }
large() { [ -f "$2" ] && [ "$(stat -c %s "$2")" = $3 ] && [ "$(head -c ${PROBE_BYTES} "$2" | sha256sum)" = "$4  -" ] &&
  s=$(openssl dgst -sha256 -r <"$2" || sha256sum <"$2") && echo "\${s%% *}  $1"; } 2>/dev/null
link() { [ -L "$2" ] && [ "$(readlink "$2"; echo .)" = "$3
." ] && echo "same  $1"; }
if command -v cksum >/dev/null; then tool=cksum; else tool=sha256sum; fi`;

/** A link to a folder counts as that folder, as /lib does on most systems. */
export const keyOf = ({ kind, path }: Entry): string => (kind === "folder" ? `${path}/.` : path);

// Tools differ in how they print a name with a backslash or a line break.
const isPlain = ({ path, stats }: Entry): boolean => stats.size <= SMALL_BYTES && !/[\\\n\r]/.test(path);

async function probeOf(entry: Entry): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of contentOf(entry)) return hash.update(piece.subarray(0, PROBE_BYTES)).digest("hex");
  return hash.digest("hex");
}

async function inspect({ base, entries, create }: Layout, label: string): Promise<string> {
  const folder = quote(base);
  const lines = [`echo "ctl ${label} $tool $(umask)"`, `if [ -d ${folder} ]; then cd ${folder} || exit 1`];
  for (const batch of batches([...new Set(["./.", ...entries.map(keyOf)])])) {
    lines.push(`look ${batch.map(quote).join(" ")}`);
  }
  lines.push("echo //");
  for (const batch of batches(entries.filter((entry) => entry.kind === "file" && isPlain(entry)))) {
    lines.push(`small ${batch.map(({ path }) => quote(path)).join(" ")}`);
  }
  for (const [index, entry] of entries.entries()) {
    const start = `${index} ${quote(entry.path)}`;
    if (entry.kind === "link") lines.push(`link ${start} ${quote(entry.target)}`);
    if (entry.kind === "file" && !isPlain(entry))
      lines.push(`large ${start} ${entry.stats.size} ${await probeOf(entry)}`);
  }
  lines.push(`elif [ -e ${folder} ]; then fail ${folder} is not a folder`);
  if (create === "nothing") lines.push(`else fail there is no folder ${folder}`);
  if (create === "base") lines.push(`else up=$(dirname ${folder}); [ -d "$up" ] || fail "there is no folder $up"`);
  return [...lines, "fi"].join("\n");
}

export async function surveyScript({ layout, alternative }: Parcel): Promise<string> {
  const usual = await inspect(layout, "usual");
  const body = alternative
    ? `if ${alternative.condition}; then\n${await inspect(alternative.layout, "alternative")}\nelse\n${usual}\nfi`
    : usual;
  return `${preamble(layout.base)}${FUNCTIONS}\n${body}\nexit 0`;
}

/** No honest answer is longer. */
export function answerLimit({ layout }: Parcel): number {
  return layout.entries.reduce((sum, { path }) => sum + 2 * path.length + 1024, 4096);
}

export function parseSurvey(answer: string, parcel: Parcel): Survey {
  const head = /^ctl (usual|alternative) (cksum|sha256sum) ([0-7]+)\n/.exec(answer);
  const layout = head?.[1] === "usual" ? parcel.layout : parcel.alternative?.layout;
  if (!head || !layout) throw new CtlError(`the node's answer makes no sense: ${JSON.stringify(answer.slice(0, 60))}`);
  // No path holds two slashes in a row.
  const records = answer.slice(head[0].length).split("//\n");
  const sums = new Map<string, string>();
  for (const [, sum = "", name = ""] of (records.pop() ?? "").matchAll(/^(\w+) {2}(.+)$/gm)) {
    sums.set(layout.entries[Number(name)]?.path ?? name, sum);
  }
  const existing = new Map<string, Existing>();
  for (const record of records) {
    const [, mode = "", size, owner = "", seconds, path] =
      /^([\da-f]+) (\d+) (\d+:\d+) (-?\d+) (.+)$/s.exec(record) ?? [];
    if (path)
      existing.set(path, { mode: Number.parseInt(mode, 16), size: Number(size), owner, seconds: Number(seconds) });
  }
  const tool = head[2] === "cksum" ? "cksum" : "sha256sum";
  return { layout, tool, umask: Number.parseInt(head[3] ?? "", 8), existing, sums };
}
