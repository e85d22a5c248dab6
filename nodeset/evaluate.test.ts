import { describe, expect, it } from "vitest";
import { NodeSet, NodeSetError, needsGroups } from "./index.ts";

function resolver(sources, all?) {
  const groupsOf = (source = "main") => {
    if (!sources[source]) throw new NodeSetError(`unknown group source ${source}`);
    return new Map(Object.entries(sources[source]));
  };
  return {
    nodesOf: (group, source) => groupsOf(source).get(group),
    list: (source) => [...groupsOf(source).keys()],
    all: () => all,
  };
}

const site = resolver({
  main: { oss: "oss[1-4]", MDS: "mds[1-2]", compute: "@racks:row", none: "", first: "*1" },
  racks: { rack1: "r1n[1-2]", rack2: "r2n[1-2]", row: "@rack[1-2]" },
});
const read = (text, groups = site, ignoreCase = false) => `${NodeSet.parse(text, { groups, ignoreCase })}`;

describe("groups and wildcards", () => {
  it.each([
    ["@oss!oss2,@none", "oss[1,3-4]"],
    ["@compute", "r[1-2]n[1-2]"],
    ["@racks:rack[1-2]&*n2", "r[1-2]n2"],
    ["@*", "mds[1-2],oss[1-4],r[1-2]n[1-2]"],
    ["@racks:*", "r[1-2]n[1-2]"],
    ["@@racks", "rack[1-2],row"],
    ["?ss[2-9]", "oss[2-4]"],
    ["@first", "mds1,oss1,r[1-2]n1"],
    ["nothing*", ""],
  ])("reads %s", (text, expected) => {
    expect(read(text)).toBe(expected);
    expect(needsGroups(text)).toBe(true);
  });

  it("needs no groups for plain names", () => {
    expect(needsGroups("n[1-2],root@n3")).toBe(false);
  });

  it("prefers the source's own list of all nodes", () => {
    expect(read("@*!*2", resolver({ main: { a: "a1" } }, "n[1-3]"))).toBe("n[1,3]");
  });

  it("ignores case in groups and wildcards when asked", () => {
    expect(read("@oss!OSS1", site, true)).toBe("oss[2-4]");
    expect(read("OSS*", site, true)).toBe("oss[1-4]");
    expect(read("OSS*")).toBe("");
  });

  it.each([
    ["@nosuch", /unknown group @nosuch\n/],
    ["@mds", "did you mean @MDS?"],
    ["@comptue", "did you mean @compute?"],
    ["@racks:rwo", "did you mean @racks:row?"],
    ["@other:a", "unknown group source other"],
    ["@", "needs a group name"],
    ["@g[1-200000]", "limit of 100,000"],
  ])("refuses %s", (text, message) => {
    expect(() => read(text)).toThrow(message);
  });

  it("shows a cycle, and names the group that holds a fault", () => {
    const groups = resolver({ main: { top: "@a", a: "n1,@b", b: "@a", outer: "@bad", bad: "n[2-1]" } });
    expect(() => read("@top", groups)).toThrow("group @a contains itself: @a -> @b -> @a");
    expect(() => read("@outer", groups)).toThrow(/^in group @bad: .*runs backwards/);
  });

  it("reads a group once however often it is used, and bounds nesting", () => {
    const main = Object.fromEntries(Array.from({ length: 150 }, (_, i) => [`g${i + 1}`, `@g${i},@g${i}`]));
    const groups = resolver({ main: { ...main, g0: "n1" } });
    expect(read("@g90", groups)).toBe("n1");
    expect(() => read("@g150", groups)).toThrow("limit of 100 groups");
  });
});
