import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { pack } from "tar-stream";
import { expect, test } from "vitest";
import { checksum } from "../client/copy/checksum.ts";
import { install } from "../client/copy/install.ts";
import { Unpacker } from "../client/copy/unpack.ts";
import { tempFolder } from "./support/folder.ts";

const cksum = (input) => execFileSync("cksum", { input, encoding: "utf8" }).trim();
const ROOT = { name: "./", type: "directory", mode: 0o755 };

async function receive(folder: string, headers, sum = cksum("x")) {
  const archive = pack();
  for (const header of headers) archive.entry(header, header.type ? "" : "x");
  archive.finalize();
  const stage = tempFolder();
  const unpacker = new Unpacker(`${stage}/`);
  await unpacker.write(Buffer.concat([Buffer.from(`cksum\n${sum} ./f\n\0`), await buffer(archive)]));
  return install(await unpacker.finish(), `${folder}/t.n1`, true, `${stage}/spare`);
}

test("the checksum is that of cksum, however the data is cut", () => {
  for (const pieces of fc.sample(fc.array(fc.uint8Array({ maxLength: 300, size: "max" })), { seed: 1, numRuns: 20 })) {
    const sum = checksum("cksum");
    for (const piece of pieces) sum.update(piece);
    expect(sum.digest()).toBe(cksum(Buffer.concat(pieces)));
  }
});

test.each([
  ["a parent", () => [ROOT, { name: "../x" }]],
  ["another node's copy", () => [ROOT, { name: "./../t.n2" }]],
  ["a second source", () => [{ name: "t" }, { name: "t.n2" }]],
  ["an absolute path", (folder) => [ROOT, { name: `${folder}/x` }]],
  ["a path through a link", (folder) => [ROOT, { name: "l", type: "symlink", linkname: folder }, { name: "l/x" }]],
  ["a link as the root", (folder) => [{ name: ".", type: "symlink", linkname: folder }, { name: "x" }]],
  ["a hard link", () => [ROOT, { name: "h", type: "link", linkname: "other" }]],
  ["a device", () => [ROOT, { name: "d", type: "character-device" }]],
])("an answer with %s is refused", async (_, headers) => {
  const folder = tempFolder();
  await expect(receive(folder, headers(folder))).rejects.toThrow(/^refused/);
  expect(fs.readdirSync(folder)).toEqual([]);
});

test("a wrong checksum is refused", async () => {
  await expect(receive(tempFolder(), [{ name: "f" }], cksum("y"))).rejects.toThrow("wrong checksum");
});

test("a link from an earlier pull is replaced and not followed, and setuid is dropped", async () => {
  const [folder, outside] = [tempFolder(), tempFolder()];
  await receive(folder, [{ name: "t", type: "symlink", linkname: outside }]);
  await receive(folder, [ROOT, { name: "f", type: "symlink", linkname: `${outside}/f` }]);
  await receive(folder, [ROOT, { name: "f", mode: 0o6755 }]);
  expect([fs.readdirSync(outside), fs.lstatSync(`${folder}/t.n1/f`).mode]).toEqual([[], 0o100755]);
});
