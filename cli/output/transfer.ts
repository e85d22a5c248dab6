// What `ctl push` and `ctl pull` show: progress while they work, and then the results.

import { groupBy } from "../../client/copy/path.ts";
import type { CopyOptions, CopyProgress, CopyResult } from "../../client/copy/transfer.ts";
import type { Copy } from "../../client/public/types/operations.ts";
import { signalNumber } from "../../proto/signals.ts";
import { toJson } from "./printable.ts";
import { exitStatusOf, summarise, titleOf } from "./summary.ts";
import { formatSize } from "./units.ts";
import { print, Writer } from "./writer.ts";

const REDRAW_MS = 200;
const MAX_BAR = 40;
const CLEAR_LINE = "\r\x1b[K";

function clock(seconds: number): string {
  const two = (count: number): string => String(Math.floor(count) % 60).padStart(2, "0");
  const hours = Math.floor(seconds / 3600);
  return `${hours > 0 ? `${hours}:` : ""}${two(seconds / 60)}:${two(seconds)}`;
}

function progressLine({ bytes, totalBytes }: CopyProgress, seconds: number, columns: number): string {
  const rate = Math.round(bytes / Math.max(seconds, 0.001));
  const speed = `${formatSize(rate)}/s`;
  if (!totalBytes) return `${formatSize(bytes)}  ${speed}  ${clock(seconds)}`;
  const share = bytes / totalBytes;
  const left = share < 1 ? `${clock(Math.ceil((totalBytes - bytes) / Math.max(rate, 1)))} left` : "finishing";
  const figures = `${Math.floor(share * 100)}%  ${formatSize(bytes)} of ${formatSize(totalBytes)}  ${speed}  ${left}`;
  const width = Math.min(MAX_BAR, columns - 50);
  return width < 5 ? figures : `[${"#".repeat(Math.floor(share * width)).padEnd(width, "-")}] ${figures}`;
}

class ProgressBar {
  readonly #writer = new Writer();
  #timer: NodeJS.Timeout | undefined;
  #latest: CopyProgress = { bytes: 0, totalBytes: null };

  update(progress: CopyProgress): void {
    this.#latest = progress;
    if (this.#timer) return;
    const began = performance.now();
    this.#timer = setInterval(() => {
      const columns = process.stderr.columns || 80;
      const line = progressLine(this.#latest, (performance.now() - began) / 1000, columns);
      void this.#writer.write("stderr", CLEAR_LINE + line.slice(0, columns - 1));
    }, REDRAW_MS);
  }

  async clear(): Promise<void> {
    if (!this.#timer) return;
    clearInterval(this.#timer);
    await this.#writer.write("stderr", CLEAR_LINE);
    await this.#writer.flush();
  }
}

function rowOf({ rank: _rank, ...row }: CopyResult): string {
  return `${toJson(row)}\n`;
}

function tally(results: CopyResult[]): string[] {
  const groups = groupBy(
    results.filter(({ status }) => status === "ok"),
    ({ files, bytes, unchanged }) =>
      `${files} ${files === 1 ? "file" : "files"} copied (${formatSize(bytes)}${bytes < 1024 ? "B" : ""}), ${unchanged} unchanged`,
  );
  return [...groups].map(([text, group]) => `${titleOf(group.map(({ node }) => node))}: ${text}\n`);
}

/** Reports a copy's progress as one figure: the stream that a push shares, or the sum of what a pull has received. */
export async function reporting(
  starting: Promise<Copy>,
  { onProgress }: Pick<CopyOptions, "onProgress">,
): Promise<CopyResult[]> {
  const copy = await starting;
  const received = new Map<string, number>();
  let sum = 0;
  for await (const event of copy) {
    if (event.type !== "progress") continue;
    const { node, bytes, totalBytes } = event;
    sum += bytes - (received.get(node) ?? 0);
    received.set(node, bytes);
    onProgress?.({ bytes: totalBytes === null ? sum : bytes, totalBytes });
  }
  return copy.results;
}

/** Runs a copy and returns the exit status. A first Ctrl-C stops it in good order, and a second ends ctl. */
export async function showTransfer(
  copy: (options: Pick<CopyOptions, "signal" | "onProgress">) => Promise<CopyResult[]>,
  json = false,
): Promise<number> {
  const stopping = new AbortController();
  let interrupted = 0;
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.once(name, () => {
      interrupted = 128 + signalNumber(name);
      stopping.abort();
    });
  }
  const bar = process.stderr.isTTY && process.env.TERM !== "dumb" ? new ProgressBar() : undefined;
  const results = await copy({ signal: stopping.signal, onProgress: (progress) => bar?.update(progress) })
    .catch((error: unknown) => {
      if (error === stopping.signal.reason) return [];
      throw error;
    })
    .finally(() => bar?.clear());
  await print("stdout", (json ? results.map(rowOf) : tally(results)).join(""));
  await print("stderr", summarise(results));
  return Math.max(interrupted, exitStatusOf(results));
}
