import { spawnSync } from "node:child_process";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { NodeSet } from "./index.ts";

const PROGRAM = `
import json, sys
from ClusterShell.NodeSet import NodeSet
from ClusterShell.NodeUtils import GroupResolver, GroupSource
request = json.load(sys.stdin)
sources = [GroupSource(name, groups) for name, groups in request["sources"].items()]
resolver = GroupResolver(sources[0])
for source in sources[1:]:
    resolver.add_source(source)
answers = []
for case in request["cases"]:
    nodes = NodeSet(case["text"], resolver=resolver)
    answer = dict(size=len(nodes), names=list(nodes), folded=str(nodes))
    answer["contiguous"] = [str(part) for part in nodes.contiguous()]
    answer["split"] = [str(part) for part in nodes.split(3)]
    nodes.autostep = case["autostep"]
    answer["stepped"] = str(nodes)
    nodes.autostep = None
    nodes.fold_axis = [axis - 1 if axis > 0 else axis for axis in case["axis"]]
    answer["onAxis"] = str(nodes)
    answers.append(answer)
json.dump(answers, sys.stdout)
`;

const python = ["/usr/bin/python3", "python3"].find(
  (program) =>
    spawnSync(program, ["-c", "from ClusterShell.NodeSet import NodeSet as N; N('n[1,01]')[1]"]).status === 0,
);

const sources = {
  main: { oss: "oss[1-12]", mds: "mds[01-04]", io: "@oss,@mds!mds02", g1: "n[1-9]", g2: "n[5-20]", far: "@racks:row" },
  racks: { rack1: "r1n[1-4]", rack2: "r2n[1-6]", rack3: "r3n[2-5],n7", row: "@rack[1-2]" },
};
const groups = {
  nodesOf: (group, source = "main") => sources[source][group],
  list: (source = "main") => Object.keys(sources[source]),
  all: () => undefined,
};

const between = (min, max) => fc.integer({ min, max });
const list = (item, maxLength) => fc.array(item, { minLength: 1, maxLength, size: "max" });
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === "string" ? fc.constant(part) : part))).map((all) => all.join(""));

function range(start, span, widths = [0, 0, 0, 2, 3], steps = [1, 1, 1, 2, 3, 7]) {
  return fc
    .tuple(start, between(0, span), fc.constantFrom(...widths), fc.constantFrom(...steps))
    .map(([first, length, width, step]) => {
      const pad = (value) => `${value}`.padStart(width && Math.max(width, `${first + length}`.length), "0");
      return length === 0 ? pad(first) : `${pad(first)}-${pad(first + length)}${step > 1 ? `/${step}` : ""}`;
    });
}

const brackets = (item, most) => list(item, most).map((items) => `[${items.join(",")}]`);
const wide = brackets(range(fc.oneof(between(0, 20), between(90, 105)), 14), 4);
const narrow = fc.oneof(between(7, 11), brackets(range(between(6, 11), 3, [0, 0, 0, 0, 2], [1, 1, 2]), 2));
const oneWidth = brackets(range(between(0, 5), 4, [0], [1]), 2);
const expression = (term, most) =>
  fc
    .tuple(term, fc.array(joined(fc.constantFrom(",", ",", ",", "!", "!", "^", "&"), term), { maxLength: most }))
    .map(([first, rest]) => first + rest.join(""));
const points = (most, ...parts) => list(joined(...parts), most).map((names) => names.join(","));

const families = {
  "one dimension": expression(joined(fc.constantFrom("n", "n", "n", "N", "n-", ""), wide), 5),
  "mixed patterns": expression(
    fc.oneof(
      joined(fc.constantFrom("a", "a-", "a.b", "a_", "a%", "a$", "::"), narrow, fc.constantFrom("", "s", ".x", "-ib0")),
      fc.constantFrom("a", "ab", "a-b", "a%s", "login", "10.0.0.1"),
    ),
    8,
  ),
  "two dimensions": expression(joined("r", narrow, "n", narrow, fc.constantFrom("", "", "-ib0")), 6),
  "three dimensions": expression(joined("x", narrow, "y", narrow, "z", narrow), 4),
  "scattered points in two dimensions": points(50, "r", between(5, 13), "n", between(5, 13)),
  "scattered points in three dimensions": points(50, "x", between(8, 11), "y", between(8, 11), "z", between(8, 11)),
  "scattered points in four dimensions": points(50, ...[..."abcd"].flatMap((letter) => [letter, between(9, 11)])),
  "digits beside brackets": expression(
    joined("n", fc.constantFrom("", "0", "1", "20"), oneWidth, fc.constantFrom("", "0", "5", "01")),
    3,
  ),
  "groups and wildcards": expression(
    fc.constantFrom(
      ..."@oss @io @g[1-2] @far @* @racks:* @racks:rack[2-3] @@racks @@ n* *s?1 r[1-2]n* *1? n[3-30]".split(" "),
    ),
    4,
  ),
};

describe.skipIf(!python)("beside ClusterShell 1.9 (skipped where it is not installed)", () => {
  it.each(Object.keys(families))("gives the same count, order and text for %s", (family) => {
    const axis = fc.constantFrom([1], [2], [-1], [1, 3], [-2, -1]);
    const cases = fc.sample(fc.record({ text: families[family], autostep: between(2, 5), axis }), {
      seed: 1,
      numRuns: 500,
      unbiased: true,
    });
    const input = JSON.stringify({ sources, cases });
    const oracle = spawnSync(python, ["-c", PROGRAM], { input, encoding: "utf8", maxBuffer: 1 << 28 });
    expect(oracle.stderr).toBe("");
    const answers = JSON.parse(oracle.stdout);
    cases.forEach(({ text, autostep, axis }, index) => {
      const nodes = NodeSet.parse(text, { groups });
      const ours = {
        size: nodes.size,
        names: [...nodes],
        folded: nodes.toString(),
        contiguous: nodes.contiguous().map(String),
        split: nodes.split(3).map(String),
        stepped: nodes.toString({ autostep }),
        onAxis: nodes.toString({ axis }),
      };
      expect(ours, text).toEqual(answers[index]);
    });
  });
});
