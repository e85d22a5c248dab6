import { Command } from "commander";
import { expect, test } from "vitest";
import { UsageError } from "./errors.ts";
import { parseCount, parseDuration, parseSize, parseTime } from "./quantities.ts";

test("durations are seconds, or carry units", () => {
  const texts = ["0", "2", "0.5", "90s", "5m", "2H", "1h30m", "250ms", " 1d ", "0.0001"];
  expect(texts.map(parseDuration)).toEqual([0, 2000, 500, 90e3, 300e3, 7200e3, 5400e3, 250, 86_400e3, 1]);
});

test("sizes are bytes, or powers of 1024", () => {
  expect(["0", "10", "1k", "512M", "4GiB", "1.5KB"].map(parseSize)).toEqual([0, 10, 1024, 2 ** 29, 2 ** 32, 1536]);
});

test("times are dates, local unless they name a zone, or lie some time back", () => {
  expect(parseTime("2025-03-01")).toBe(new Date(2025, 2, 1).getTime());
  expect(parseTime("2025-03-01 14:30")).toBe(new Date(2025, 2, 1, 14, 30).getTime());
  expect(parseTime("2025-03-01T14:30:05.250Z")).toBe(Date.UTC(2025, 2, 1, 14, 30, 5, 250));
  expect(parseTime("2025-03-01T14:30+02:00")).toBe(Date.UTC(2025, 2, 1, 12, 30));
  const before = Date.now();
  expect(parseTime("2h")).toSatisfy((time) => time >= before - 7200e3 && time <= Date.now() - 7200e3);
});

test.each([
  [parseDuration, ["", "-1", "5x", "m", "1h30", "1e3", "Infinity", "9".repeat(30), "1".repeat(1e6)]],
  [parseSize, ["", "-1", "G", "4X", "0x10", "99999P"]],
  [parseCount, ["", "-1", "1.5", "1e3", "ten", "9".repeat(30)]],
  [parseTime, ["", "yesterday", "2025-02-30", "2025-13-01", "2025-03-01 25:00"]],
])("%o refuses what it cannot read", (parse, texts) => {
  for (const text of texts) expect(() => parse(text), text.slice(0, 40)).toThrow(UsageError);
});

test("a bad value is reported with its option", () => {
  const command = new Command().exitOverride().configureOutput({ writeErr: () => {} });
  command.option("--timeout <T>", "", parseDuration);
  expect(() => command.parse(["--timeout", "soon"], { from: "user" })).toThrow(/--timeout.*"soon" is not a duration/);
});
