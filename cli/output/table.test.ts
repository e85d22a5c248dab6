import { expect, test } from "vitest";
import { formatTable } from "./table.ts";

test("columns align by width on the screen, and control characters are spelled out", async () => {
  const columns = ["A", "B", "C"].map((title, at) => ({ title, cell: (row) => row[at], align: at === 1 && "right" }));
  const rows = [
    ["日本", 0, "x\ry\u009b\u202e"],
    ["a", 100, null],
  ];
  expect(await formatTable(columns, rows)).toEqual(["A       B  C", "日本    0  x\\ry\\u009b\\u202e", "a     100  -"]);
});
