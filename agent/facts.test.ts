import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readFacts, readLoad } from "./facts.ts";

const shell = (line) => execFileSync("sh", ["-c", line], { encoding: "utf8" }).trim();
const figure = (file, name) => Number(readFileSync(file, "utf8").match(new RegExp(`${name}\\s+(\\d+)`))[1]);

test("facts agree with the system's own tools", () => {
  const facts = readFacts();
  expect(facts).toMatchObject({
    hostname: shell("uname -n"),
    kernel: shell("uname -r"),
    arch: shell("uname -m"),
    os: shell('. /etc/os-release; echo "$PRETTY_NAME"'),
    agentAccount: shell("id -un"),
    memoryTotal: figure("/proc/meminfo", "MemTotal:") * 1024,
  });
  expect(facts.cpus).toBeGreaterThan(0);
  expect(Math.abs(facts.bootTime - figure("/proc/stat", "btime") * 1000)).toBeLessThan(5000);
});

test("available memory is in bytes and counts the caches", () => {
  const ratio = readLoad().memoryAvailable / (figure("/proc/meminfo", "MemAvailable:") * 1024);
  expect(ratio).toBeGreaterThan(0.5);
  expect(ratio).toBeLessThan(2);
});
