// The same work by both builds: today's JSON and metrics must have all that the release's had.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, jsonLines, runCtl, startCluster, tempFolder } from "../support/cluster.ts";
import { get, scrape } from "../support/scrape.ts";
import { commandLine, RELEASE, TODAY } from "./builds.ts";
import { fillCluster, LISTINGS } from "./work.ts";

/** As in `audit.results[].status: string`. A null promises only that the field is there. */
function fieldsOf(value: unknown, path: string): string[] {
  if (value === null) return [path];
  if (Array.isArray(value)) return [path, `${path}: array`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  const inner = typeof value === "object" ? Object.entries(value) : [];
  return [path, `${path}: ${typeof value}`, ...inner.flatMap(([key, item]) => fieldsOf(item, `${path}.${key}`))];
}

/** Each metric's name, alone and with each of its labels. */
async function seriesAt(url: string): Promise<string[]> {
  return Object.keys(await scrape(url)).flatMap((series) => {
    const [name = ""] = series.split("{");
    return [name, ...Array.from(series.matchAll(/[{,](\w+)="/g), ([, label]) => `${name}{${label}}`)];
  });
}

const clusters: Cluster[] = [];
afterAll(() => Promise.all(clusters.map((cluster) => cluster.stop())));

async function survey(executable: string) {
  const out = tempFolder();
  const cluster = await startCluster("n[1-2]", { executable });
  clusters.push(cluster);
  const ctl = commandLine(executable, cluster.home, { cwd: out, input: "n1: same\nn2: same\n" });
  const printed = await fillCluster(ctl, out);
  writeFileSync(join(out, "file"), "content");
  const lines = [
    ...LISTINGS,
    ...["node ls", "audit", "session ls", "session rm talk", "dev status", "backup saved", "renew broker"],
    ...["session start n1 --via bus --name idle -- cat", "session kill idle", "submit n1 --wait -- true"],
    ...[
      `push n1 --via bus file --dest ${out}/pushed`,
      `pull n1 --via bus ${out}/pushed --dest pulled`,
      "helper check disk --on n1 --via bus -- 101",
    ],
    ...["top n1 --via bus", "top n1 --via bus -m load", "run n1 --via local -- true", "run n1 --dry-run -- true"],
    ...["fold", `compat install ${out}/bin`],
  ];
  for (const line of lines) printed[line.replaceAll(out, "")] = await ctl.json(...line.split(" "));
  printed.nodeset = await ctl.json("nodeset", "-f", "--", "n1", "n2");
  // The nodes that were added and never started make it exit with 1.
  printed.doctor = jsonLines((await runCtl(["doctor", "--json"], { executable, home: cluster.home })).stdout);

  const head = commandLine(executable, join(out, "head"), { cwd: out });
  printed.init = await head.json("init", "--host", "127.0.0.1");
  printed.restore = await commandLine(executable, join(out, "restored"), { cwd: out }).json("restore", "saved");

  const daemons = await ctl.json("dev", "status");
  const [controller, agent] = ["controller1", "n1"].map(
    (name) => daemons.find((each) => each.name === name).metricsUrl,
  );
  printed["/sd"] = JSON.parse((await get(new URL("/sd", controller).href)).body);
  for (const route of ["/healthz", "/readyz"]) expect((await get(new URL(route, controller).href)).status).toBe(200);
  const pages = [controller, agent, new URL("/nodes/n2/metrics", controller).href];
  return { printed, series: (await Promise.all(pages.map(seriesAt))).flat() };
}

let released: Awaited<ReturnType<typeof survey>>;
let today: typeof released;

beforeAll(async () => {
  [released, today] = await Promise.all([survey(RELEASE), survey(TODAY)]);
}, 300_000);

const lacking = (before: string[], now: string[]) => [...new Set(before)].filter((name) => !now.includes(name));

test("every JSON field is there, with its type", () => {
  const [before = [], now = []] = [released, today].map(({ printed }) =>
    Object.entries(printed).flatMap(([command, objects]) => objects.flatMap((object) => fieldsOf(object, command))),
  );
  expect(before).toContain("audit.results[].status: string");
  expect(lacking(before, now)).toEqual([]);
});

test("every metric is there, with its labels", () => {
  expect(released.series).toContain("ctl_controller_leader");
  expect(lacking(released.series, today.series)).toEqual([]);
});
