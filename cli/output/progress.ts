import { closeSync, constants, fstatSync, openSync, readFileSync, readSync } from "node:fs";
import { isatty } from "node:tty";
import type { NodeResult } from "../../client/events.ts";
import { fold } from "../../nodeset/index.ts";
import { inForeground } from "../terminal/foreground.ts";
import { printable } from "./printable.ts";
import { titleOf } from "./summary.ts";
import { turns } from "./terminal-turns.ts";
import type { Writer } from "./writer.ts";

const TICK_MS = 200;

/** What a run has come to. `running` holds the nodes that have started and not ended. */
export interface Tally {
  nodes: readonly string[];
  running: ReadonlySet<string>;
  results: readonly NodeResult[];
}

function ownsTerminal(): boolean {
  if (isatty(0) || process.platform !== "linux") return inForeground();
  const fields = readFileSync("/proc/self/stat", "latin1").split(") ").at(-1)?.split(" ") ?? [];
  const [group, foregroundGroup] = [fields[2], fields[5]];
  return foregroundGroup === "-1" || foregroundGroup === group;
}

/** Takes what was typed, without waiting. A read that stayed open would go on in the background, or under a question. */
function enterWasPressed(): boolean {
  let descriptor: number | undefined;
  try {
    descriptor = openSync("/dev/tty", constants.O_RDONLY | constants.O_NONBLOCK);
    return readSync(descriptor, Buffer.alloc(4096)) > 0;
  } catch {
    // No line was typed, or the terminal has gone.
    return false;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

function partsOf({ nodes, running, results }: Tally): Record<"failed" | "running" | "waiting", string[]> {
  const ended = new Set(results.map(({ node }) => node));
  return {
    failed: results.filter(({ status }) => status !== "ok").map(({ node }) => node),
    running: [...running],
    waiting: nodes.filter((node) => !ended.has(node) && !running.has(node)),
  };
}

function lineOf(tally: Tally): string {
  const { failed, running, waiting } = partsOf(tally);
  const parts = [`${tally.results.length}/${tally.nodes.length} done`];
  if (failed.length > 0) parts.push(`${failed.length} failed`);
  if (running.length === 0) parts.push(`${waiting.length} waiting: ${fold(waiting)}`);
  else parts.push(`${running.length} running: ${fold(running)}`);
  return printable(`ctl: ${parts.join(", ")}`);
}

function statusOf(tally: Tally): string {
  const parts = Object.entries(partsOf(tally)).filter(([, nodes]) => nodes.length > 0);
  return parts.map(([state, nodes]) => `ctl: ${state}: ${printable(titleOf(nodes))}\n`).join("");
}

/** Leaves the last column free, where some terminals wrap. A character beyond ASCII may take two. */
function cut(line: string, columns: number): string {
  const room = columns - 1 - (line.match(/[^ -~]/g)?.length ?? 0);
  return line.length <= room ? line : `${line.slice(0, Math.max(0, room - 3))}...`;
}

/** Keeps a progress line below the output, if standard error is a terminal. Returns what takes it away. */
export function startProgress(tally: Tally, writer: Writer, { forced = false, statusOnEnter = false }): () => void {
  const output = fstatSync(1);
  // The next program of a pipeline may be writing to this terminal, or reading its keys.
  const piped = output.isFIFO() || output.isSocket();
  if (!isatty(2) || process.env.TERM === "dumb" || turns.questions === undefined || (piped && !forced)) return () => {};
  const listens = statusOnEnter && !piped && isatty(0);
  let known = { state: "", line: "" };
  const tick = (): void => {
    if (turns.questions || !ownsTerminal()) return;
    if (listens && !writer.midLine && enterWasPressed()) void writer.write("stderr", statusOf(tally));
    const state = `${tally.results.length} ${tally.running.size}`;
    if (state !== known.state) known = { state, line: lineOf(tally) };
    writer.setFooter(cut(known.line, process.stderr.columns || 80));
  };
  writer.outputOnScreen = piped || isatty(1);
  turns.writer = writer;
  const timer = setInterval(tick, TICK_MS).unref();
  tick();
  return () => {
    clearInterval(timer);
    writer.setFooter("");
    turns.writer = undefined;
  };
}
