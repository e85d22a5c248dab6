import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { controllerSource, Groups } from "../client/groups.ts";
import { type Selection, select } from "../client/targets.ts";
import { wire } from "../proto/messages.ts";
import { tempFolder } from "./support/folder.ts";

const GROUPS = { most: "oss[1-3]!oss9", slipped: "oss[1-3]!oss02", none: "" };

async function choose(selection: Selection): Promise<string[]> {
  const directory = new wire.Directory({
    nodes: "oss[1-3]",
    groups: Object.entries(GROUPS).map(([name, nodes]) => new wire.Group({ name, nodes })),
  });
  const local = async () => ({ sources: new Map([["site", controllerSource(directory)]]), defaultName: "site" });
  const notices: string[] = [];
  const nodes = await select({ targets: "oss[1-3]", ...selection }, new Groups({ local, notice() {} }, {}), (message) =>
    notices.push(message),
  );
  return [String(nodes), ...notices];
}

test.each<Selection>([
  { exclude: ["/[12]$/"] },
  { exclude: ["oss1,oss2;"] },
  { exclude: ["/.*2/"] },
  { exclude: ["root@oss2"], quiet: true },
  { targets: "oss[1-3]!/2/" },
])("an exclusion must be as valid as a target: %j", (selection) =>
  expect(choose(selection)).rejects.toThrow(/^cannot exclude .* is not a valid node name/),
);

test("the same holds in a host file", async () => {
  const file = join(tempFolder(), "hosts");
  writeFileSync(file, "n[1-3]!n2$\n");
  await expect(choose({ hostFiles: [file] })).rejects.toThrow("cannot exclude n2$");
});

test.each<[Selection, string, string]>([
  [{ exclude: [""] }, "oss[1-3]", "an exclusion is empty, and leaves nothing out"],
  [{ exclude: ["oss02"] }, "oss[1-3]", "the exclusion oss02 leaves nothing out; did you mean oss2?"],
  [{ exclude: ["oss1,osd2"] }, "oss[2-3]", "the exclusion osd2 leaves nothing out; did you mean oss2?"],
  [{ exclude: ["OSS2.site"] }, "oss[1-3]", "the exclusion OSS2.site leaves nothing out; did you mean oss2?"],
  [{ targets: "a.site,b", exclude: ["a"] }, "a.site,b", "the exclusion a leaves nothing out; did you mean a.site?"],
  [
    { exclude: ["oss[1,02]"] },
    "oss[2-3]",
    "the exclusion oss[1,02] names oss02, which is not a target; did you mean oss2?",
  ],
  [{ exclude: ["oss4"] }, "oss[1-3]", "the exclusion oss4 leaves nothing out"],
  [{ exclude: ["mds*"] }, "oss[1-3]", "the exclusion mds* leaves nothing out"],
  [{ exclude: ["@none"] }, "oss[1-3]", "the exclusion @none leaves nothing out"],
  [{ targets: "oss[1-3]!oss02" }, "oss[1-3]", "the exclusion oss02 leaves nothing out; did you mean oss2?"],
  [
    { targets: "@slipped" },
    "oss[1-3]",
    "the exclusion oss02, in a group, names oss02, which is not a target; did you mean oss2?",
  ],
  [{ targets: "oss1,mds*" }, "oss1", "mds* matches no node"],
  [{ targets: "oss1&oss2,oss3" }, "oss3", "&oss2 keeps none of the nodes before it"],
  [{ pick: 5 }, "oss[1-3]", "cannot pick 5 of 3 nodes: taking all"],
])("what matches nothing gets a notice: %j", async (selection, nodes, notice) => {
  expect(await choose(selection)).toEqual([nodes, notice]);
});

test.each<[Selection, string]>([
  [{ exclude: ["OSS2", "oss[2-9]"] }, "oss1"],
  [{ targets: "@most" }, "oss[1-3]"],
  [{ targets: "oss1,not/a/node", exclude: ["not/a/node"] }, "oss1"],
  [{ exclude: ["oss02"], quiet: true }, "oss[1-3]"],
])("there is nothing to say of %j", async (selection, nodes) => {
  expect(await choose(selection)).toEqual([nodes]);
});
