// `npm run bench report`: puts what has been measured here into the docs.
import { readFileSync, writeFileSync } from "node:fs";
import { plot } from "./plot.ts";
import { MEASURED, mergeResults, PUBLISHED, readResults } from "./results.ts";
import { aloneTable, conditions, memoryTable, profileTable, ratioTable, stepTable } from "./tables.ts";

const PLOT = "docs/performance.svg";

/** Replaces what stands between `<!-- NAME -->` and `<!-- /NAME -->`. */
function fill(file: string, blocks: Record<string, string>): void {
  let text = readFileSync(file, "utf8");
  for (const [name, block] of Object.entries(blocks)) {
    const [opening, closing] = [`<!-- ${name} -->`, `<!-- /${name} -->`];
    const [from, to] = [text.indexOf(opening), text.indexOf(closing)];
    if (from < 0 || to < from) throw new Error(`${file} lacks ${opening} and ${closing}: put them back`);
    text = `${text.slice(0, from)}${opening}\n${block}\n${text.slice(to)}`;
  }
  writeFileSync(file, text);
  console.log(`wrote ${file}`);
}

/** `order` has the names of all benchmarks. */
export function report(order: string[]): void {
  const all = mergeResults(PUBLISHED, readResults(MEASURED));
  const results = order.flatMap((name) => all[name] ?? []);
  if (results.length === 0) throw new Error("nothing has been measured yet: run `npm run bench` first");
  const figures = order.flatMap((benchmark) => all[benchmark]?.figures.map((each) => ({ ...each, benchmark })) ?? []);
  writeFileSync(PLOT, plot(figures));
  console.log(`wrote ${PUBLISHED}\nwrote ${PLOT}`);
  fill("docs/performance.md", {
    conditions: conditions(results),
    ratios: ratioTable(figures),
    alone: aloneTable(figures),
    profile: profileTable(figures),
  });
  const fleets = figures.find((figure) => figure.fleets)?.fleets;
  if (fleets && all.scale) {
    fill("docs/scale.md", {
      conditions: conditions([all.scale]),
      steps: stepTable(fleets),
      memory: memoryTable(fleets),
    });
  }
  const absent = order.filter((name) => !all[name]);
  if (absent.length > 0) console.log(`never measured: ${absent.join(", ")}`);
}
