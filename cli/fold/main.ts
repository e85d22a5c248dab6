import { isUtf8 } from "node:buffer";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { CommanderError } from "commander";
import type { Client } from "../../client/client.ts";
import { fold, type GroupResolver } from "../../nodeset/index.ts";
import { CtlError } from "../../proto/errors.ts";
import { withClient } from "../connected.ts";
import { reportFailure } from "../failure.ts";
import { Folders, prepareFolders } from "../output/folders.ts";
import { toJson } from "../output/printable.ts";
import { byGroups } from "../output/regroup.ts";
import { type Layout, underHeaders, withLabels } from "../output/sections.ts";
import { Style } from "../output/style.ts";
import { Writer } from "../output/writer.ts";
import { type FoldFlags, parseFlags } from "./flags.ts";
import { badLine, Keys, linesOf } from "./input.ts";
import { Outputs } from "./outputs.ts";
import { Tree } from "./tree.ts";

// One line of input may be that of thousands of nodes.
const HELD_LINES = 100_000;

const asJson: Layout = async (sections, writer, style) => {
  for (const { nodes, read } of sections) {
    const bytes = await buffer(Readable.from(read()));
    const output = isUtf8(bytes) ? { stdout: bytes.toString() } : { stdoutBase64: bytes.toString("base64") };
    await writer.write("stdout", `${toJson({ nodes: await style.name(nodes), count: nodes.length, ...output })}\n`);
  }
};

async function layoutOf({ json, diff, byLine }: FoldFlags): Promise<Layout> {
  if (json) return asJson;
  if (diff) return (await import("../output/diff.ts")).asDiffs;
  return byLine ? withLabels : underHeaders;
}

async function readInput(flags: FoldFlags, keys: Keys, writer: Writer, into: Tree | Outputs): Promise<void> {
  const separator = Buffer.from(flags.separator).toString("latin1");
  const folders = new Folders({ outdir: flags.outdir });
  const texts = new Map<string, string>();
  let held = 0;
  const pass = async (): Promise<void> => {
    for (const [node, text] of texts) {
      const data = Buffer.from(text, "latin1");
      if (into instanceof Outputs) await into.append(node, data);
      await folders.output({ node, stream: "stdout", data });
      const failure = folders.failureOf(node);
      if (failure) throw new CtlError(`${node}: ${failure}`);
    }
    texts.clear();
    held = 0;
  };
  let number = 0;
  for await (const lines of linesOf(process.stdin)) {
    if (flags.verbose || flags.debug)
      await writer.write("stdout", Buffer.from(lines.map((line) => `INPUT ${line}\n`).join(""), "latin1"));
    for (const line of lines) {
      number++;
      const cut = line.indexOf(separator);
      if (cut < 0 && line.trim() === "") continue;
      if (cut < 0) throw badLine(number, line, `has no ${JSON.stringify(flags.separator)} after a node's name`);
      const key = line.slice(0, cut);
      const nodes = keys.known.get(key) ?? (await keys.learn(key));
      if (!nodes) throw badLine(number, line, "names no node");
      const content = line.slice(cut + separator.length);
      for (const node of nodes) {
        if (into instanceof Tree) into.add(node, content);
        texts.set(node, `${texts.get(node) ?? ""}${content}\n`);
      }
      held += nodes.length;
      if (held > HELD_LINES) await pass();
    }
    await pass();
  }
}

async function foldInput(flags: FoldFlags, client: Client, writer: Writer): Promise<void> {
  const where = { source: flags.groupsource, groupsConf: flags.groupsconf };
  let groups: Promise<GroupResolver> | undefined;
  const keys = new Keys(flags.interpretKeys, () => (groups ??= client.groups(where)));
  const nodeName = flags.regroup ? byGroups(client, { ...where, groupBase: flags.groupbase }) : fold;
  const style = await Style.of({
    ...flags,
    count: !flags.quiet || flags.verbose === true || flags.debug === true,
    nameOf: (nodes) => (keys.areNodes || flags.tree ? nodeName(nodes) : nodes.join()),
  });
  if (flags.errdir !== undefined)
    await writer.write("stderr", "ctl: --errdir cannot apply: the input has one stream\n");
  await prepareFolders({ outdir: flags.outdir });
  const into = flags.tree ? new Tree() : new Outputs();
  await readInput(flags, keys, writer, into);
  if (into instanceof Tree)
    return into.print(writer, async (nodes, indent) =>
      flags.byLine ? `${fold(nodes)}:\n` : style.header(nodes, indent),
    );
  try {
    const gather = Boolean(flags.dshbak || flags.c || flags.gatherAll || flags.diff || flags.regroup);
    await (await layoutOf(flags))(await into.sections({ gather, areNodes: keys.areNodes }), writer, style);
  } finally {
    await into.close();
  }
}

/** `ctl fold` and clubak. `argv` holds the options alone. Reports its own errors, and returns the exit status. */
export async function foldMain(argv: readonly string[], name = "ctl fold"): Promise<number> {
  let debug = false;
  try {
    const flags = parseFlags(argv, name);
    debug = flags.debug === true;
    const writer = new Writer();
    await withClient((client) => foldInput(flags, client, writer)).finally(() => writer.flush());
    return 0;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    return reportFailure(error, debug);
  }
}
