import { expect, test } from "vitest";
import { byLoad } from "./choice.ts";

test("load counts per core, and ties fall either way", () => {
  const loads = [
    { node: "small", load1: 1, cpus: 2 },
    { node: "a", load1: 8, cpus: 64 },
    { node: "b", load1: 4, cpus: 32 },
  ];
  const orders = new Set(Array.from({ length: 100 }, () => String(byLoad(loads).map(({ node }) => node))));
  expect([...orders].sort()).toEqual(["a,b,small", "b,a,small"]);
});
