import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { type Benchmark, type Contender, race } from "./runner.ts";

const CTL = [process.execPath, resolve("dist/ctl.cjs"), "nodeset"] as const;

export const foldNames: Benchmark = {
  title: "fold 100,000 names from standard input, beside nodeset",
  needs: ["nodeset"],
  async measure(defer) {
    const folder = await mkdtemp(join(tmpdir(), "ctl-bench-"));
    defer(() => rm(folder, { recursive: true }));
    const file = join(folder, "names");
    await writeFile(file, Array.from({ length: 100_000 }, (_, index) => `n${index + 1}\n`).join(""));
    const folding = (name: string, program: readonly string[]): Contender => ({
      name,
      argv: ["sh", "-c", 'exec "$@" -f < "$0"', file, ...program],
      lines: ["n[1-100000]"],
    });
    const samples = await race(folding("nodeset", ["nodeset"]), folding("ctl nodeset", CTL), 3);
    return { name: "times as fast", samples, target: { atLeast: 4 } };
  },
};

/** Listing a million names takes several times as long as starting, so a ratio near 1 shows that they are not listed. */
export const foldRanges: Benchmark = {
  title: "n[1-1000000]!n[5-999990], beside the same with 100 nodes",
  needs: [],
  async measure() {
    const ends = (size: number): Contender => ({
      name: `${size} nodes`,
      argv: [...CTL, "-f", `n[1-${size}]!n[5-${size - 10}]`],
      lines: [`n[1-4,${size - 9}-${size}]`],
    });
    return { name: "times as long", samples: await race(ends(1_000_000), ends(100), 9), target: { atMost: 1.3 } };
  },
};
