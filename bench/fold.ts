import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { CTL, nodesTo } from "./cluster.ts";
import { type Figure, timesAsFast, timesAsLong } from "./figure.ts";
import { type Benchmark, type Contender, type Defer, race } from "./runner.ts";

const NODESET = [process.execPath, CTL, "nodeset"] as const;

async function foldNames(defer: Defer): Promise<Figure> {
  const folder = await mkdtemp(join(tmpdir(), "ctl-bench-"));
  defer(() => rm(folder, { recursive: true }));
  const file = join(folder, "names");
  await writeFile(file, `${nodesTo(100_000).join("\n")}\n`);
  const folding = (name: string, program: readonly string[]): Contender => ({
    name,
    argv: ["sh", "-c", 'exec "$@" -f < "$0"', file, ...program],
    lines: ["n[1-100000]"],
  });
  const { ctl, peer } = await race({ ctl: folding("ctl", NODESET), peer: folding("nodeset", ["nodeset"]) }, 3);
  return timesAsFast("fold 100,000 names", ctl, peer, 4);
}

/** Listing a million names takes several times as long as starting, so a ratio near 1 shows that they are not listed. */
async function foldRanges(): Promise<Figure> {
  const ends = (name: string, size: number): Contender => ({
    name,
    argv: [...NODESET, "-f", `n[1-${size}]!n[5-${size - 10}]`],
    lines: [`n[1-4,${size - 9}-${size}]`],
  });
  const { large, small } = await race({ large: ends("ctl", 1_000_000), small: ends("ctl on 100 nodes", 100) }, 9);
  return timesAsLong("fold `n[1-1000000]!n[5-999990]`", large, small, 1.3);
}

export const fold: Benchmark = {
  title: "folding node sets",
  needs: ["nodeset"],
  measure: async (defer) => [await foldNames(defer), await foldRanges()],
};
