import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { untilEscape } from "./escape.ts";

test.for([
  ["~.rest", "", true],
  ["ls\r~.rest", "ls\r", true],
  ["a~.\r", "a~.\r", false],
  ["\r~~.", "\r~.", false],
  ["~/bin\r~", "~/bin\r~", false],
  ["~\r~.", "~\r", true],
] as const)("%j, whole or key by key", async ([typed, passed, escapes]) => {
  for (const chunks of [[typed], [...typed]]) {
    let escaped = false;
    const filtered = untilEscape(Readable.from(chunks.map((chunk) => Buffer.from(chunk))), () => {
      escaped = true;
    });
    expect([await text(filtered), escaped]).toEqual([passed, escapes]);
  }
});
