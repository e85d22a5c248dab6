import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { fold, NodeSet, NodeSetError } from "./index.ts";

const names = (text) => [...NodeSet.parse(text)];
const folded = (text, options?) => NodeSet.parse(text).toString(options);

describe("expanding and folding", () => {
  it.each([
    ["", []],
    ["n[1-7/3]", ["n1", "n4", "n7"]],
    ["n[08-10]", ["n08", "n09", "n10"]],
    ["n007,n008,n01,n02,n10", ["n01", "n02", "n10", "n007", "n008"]],
    ["web1,web1.dc2,10.0.0.[1-3],::1", ["10.0.0.1", "10.0.0.2", "10.0.0.3", "::1", "web1", "web1.dc2"]],
    ["n1[8-11]", ["n18", "n19", "n110", "n111"]],
    ["n[1-5/2]0", ["n10", "n30", "n50"]],
    ["n[1-2][3-4]", ["n13", "n14", "n23", "n24"]],
    ["n[1-3]!n2,n2&n[2-9]^n4", ["n2", "n3", "n4"]],
    [" n[ 1 - 3 ] ! n2\tm1\n", ["m1", "n1", "n3"]],
    ["fe80::1%eth0,a%s,root@n1", ["a%s", "fe80::1%eth0", "root@n1"]],
    ["n[99999999999999999999-100000000000000000000]", ["n99999999999999999999", "n100000000000000000000"]],
    ["n9007199254740993,n9007199254740992", ["n9007199254740992", "n9007199254740993"]],
  ])("reads %j, and reads its folded text back", (text, expected) => {
    expect(names(text)).toEqual(expected);
    expect(NodeSet.parse(text).size).toBe(expected.length);
    expect(names(fold(expected))).toEqual(expected);
  });

  it("works on ranges too large to list", () => {
    expect(folded("n[1-10000000]!n[5-9999990]")).toBe("n[1-4,9999991-10000000]");
    expect(folded("r[1-3000]n[1-3000]!r5n5")).toBe("r[1-4,6-3000]n[1-3000],r5n[1-4,6-3000]");
    expect(folded("r[1-5000000]n[1-2]!r5n1")).toBe("r[1-4,6-5000000]n[1-2],r5n2");
  });

  it("folds with steps, or along chosen dimensions", () => {
    expect(folded("n[1,3,5,8]", { autostep: 3 })).toBe("n[1-5/2,8]");
    expect(folded("r[1-2]n[1-2]", { axis: [-1] })).toBe("r1n[1-2],r2n[1-2]");
  });

  it("keeps 1,200 names that hardly fold", () => {
    const all = Array.from({ length: 1200 }, (_, i) => `r-X0${i % 7}Y${i % 31}Z${i % 17}-${(i * 37) % 1000}-0${i}`);
    const half = NodeSet.of(all.slice(600));
    const rest = NodeSet.parse(fold(all)).difference(half);
    expect([...rest].sort()).toEqual(all.slice(0, 600).sort());
    expect(rest.union(half).toString()).toBe(fold(all));
  });

  it("folds one long box and thousands of short ones that fit it", () => {
    const all = Array.from({ length: 30_000 }, (_, i) => `n${i * 2}p${i < 15_000 ? 0 : i % 3}`);
    const text = fold(all);
    expect(text.match(/p\d/g)).toEqual(["p0", "p1", "p2"]);
    expect(NodeSet.parse(text).xor(NodeSet.of(all)).size).toBe(0);
  });

  it("takes names given to `of` literally", () => {
    expect([...NodeSet.of(["n[1-2]", "@a", "@a"])]).toEqual(["@a", "n[1-2]"]);
  });

  it("slices and splits in node-set order", () => {
    const nodes = NodeSet.parse("b[1-3],a[1-2]");
    expect(`${nodes.slice(1, -1)}`).toBe("a2,b[1-2]");
    expect(nodes.split(2).map(String)).toEqual(["a[1-2],b1", "b[2-3]"]);
    expect(() => nodes.split(0)).toThrow(NodeSetError);
  });
});

describe("errors", () => {
  it.each([
    ["n[3-1]", 2, "runs backwards; write 1-3"],
    ["n[1-", 1, 'no closing "]"'],
    ["a,n1]", 4, 'no opening "["'],
    ["n[1[2]]", 1, 'no closing "]"'],
    ["n[1,,2]", 4, "is missing"],
    ["n[1, x]", 5, '"x" is not a number'],
    ["n[1-5/0]", 2, "must be 1 or more"],
    ["n[01-100]", 2, "write 001-100 or 1-100"],
    ["n[-3--1]", 2, "minus sign"],
    ["a,,b", 1, "needs nodes after it"],
    ["a!", 1, "needs nodes after it"],
    ["!a", 0, "needs nodes before it"],
    ["a\u001bb", 1, "U+001B"],
    ["a,@oss", 2, "needs groups"],
    ["n[1-99999999999]", 2, "limit of 10,000,000"],
    ["a[1-9999]b[1-9999]", 11, "limit of 10,000,000"],
    ["n[1-9000000/2]", 2, "limit of 1,000,000"],
    ["n[1-9000000]0", 12, "limit of 1,000,000"],
  ])("points at the fault in %j", (text, column, problem) => {
    expect(() => NodeSet.parse(text)).toThrow(NodeSetError);
    expect(() => NodeSet.parse(text)).toThrow(problem);
    expect(() => NodeSet.parse(text)).toThrow(new RegExp(`\n {${column + 2}}\\^$`));
  });

  it("refuses what is past a limit only in sum", () => {
    expect(() => NodeSet.parse("a[1-6000000],b[1-6000000]")).toThrow("limit of 10,000,000");
    expect(() => NodeSet.parse("a[1-1200000/2],b[1-1200000/2]")).toThrow("limit of 1,000,000");
    expect(() => NodeSet.parse("a1".repeat(50_000))).toThrow("limit of 1,024");
  });
});

describe("letter case", () => {
  const loose = (text) => NodeSet.parse(text, { ignoreCase: true });

  it("tells case apart unless asked not to", () => {
    expect(folded("oss[1-2]!OSS1")).toBe("oss[1-2]");
  });

  it("keeps each node's first spelling, and the left operand's rule", () => {
    expect(`${loose("OSS1,oss[1-3],OSS2")}`).toBe("OSS1,oss[2-3]");
    expect(`${loose("oss[1-3]&OSS[2-9]")}`).toBe("oss[2-3]");
    expect(loose("a1").union(NodeSet.parse("A1,B1,b1")).size).toBe(2);
    expect(NodeSet.parse("a1").union(loose("A1")).size).toBe(2);
  });
});

describe.each([false, true])("properties, with ignoreCase %s", (ignoreCase) => {
  const digits = fc.constantFrom("0", "1", "2", "9", "10", "00", "01", "09", "99", "100", "18446744073709551617");
  const part = fc.tuple(fc.constantFrom("n", "n", "N", "%"), digits).map((pair) => pair.join(""));
  const name = fc.array(part, { minLength: 1, maxLength: 3 }).map((parts) => parts.join(""));
  const many = fc.array(name, { maxLength: 60, size: "max" });
  const key = (text) => (ignoreCase ? text.toLowerCase() : text);
  const distinct = (all) => all.filter((one, at) => all.findIndex((other) => key(other) === key(one)) === at).sort();
  const within = (all) => (one) => all.some((other) => key(other) === key(one));
  const outside = (all) => (one) => !within(all)(one);

  it("operations agree with those on lists", () => {
    const property = fc.property(many, many, (a, b) => {
      const [left, right] = [NodeSet.of(a, { ignoreCase }), NodeSet.of(b, { ignoreCase })];
      expect([...left.union(right)].sort()).toEqual(distinct([...a, ...b]));
      expect([...left.difference(right)].sort()).toEqual(distinct(a.filter(outside(b))));
      expect([...left.intersection(right)].sort()).toEqual(distinct(a.filter(within(b))));
      expect([...left.xor(right)].sort()).toEqual(distinct([...a.filter(outside(b)), ...b.filter(outside(a))]));
      expect(b.map((one) => left.has(one))).toEqual(b.map(within(a)));
    });
    fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it("folded text reads back as the same nodes", () => {
    const property = fc.property(many, fc.constantFrom(undefined, 2, 3), (all, autostep) => {
      const text = NodeSet.of(all, { ignoreCase }).toString({ autostep });
      expect([...NodeSet.parse(text, { ignoreCase })].sort()).toEqual(distinct(all));
    });
    fc.assert(property, { seed: 2, numRuns: 300 });
  });

  it("any text gives a set or a NodeSetError", () => {
    const text = fc.string({ unit: fc.constantFrom(..."n[]019-,/!&^@* %"), maxLength: 10 });
    const property = fc.property(text, (typed) => {
      let nodes: NodeSet;
      try {
        nodes = NodeSet.parse(typed, { ignoreCase });
      } catch (error) {
        return error instanceof NodeSetError;
      }
      return NodeSet.parse(`${nodes}`, { ignoreCase }).xor(nodes).size === 0;
    });
    fc.assert(property, { seed: 3, numRuns: 3000 });
  });
});
