import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { type Cluster, startCluster, tempFolder } from "./support/cluster.ts";

let cluster: Cluster;
const folder = tempFolder();
const env = { CTL_COOK_HOSTS: join(folder, "host_lists.pl"), ONLY_HERE: "local" };
const cook = (args: string[], home?: string) =>
  cluster.ctl(["compat", "cook-rsh", ...args], { env, home, cwd: folder, input: "in\n" });

beforeAll(async () => {
  const lists = '@linux = ("n1", "n2"); @own = ("localhost"); @mixed = ("localhost", "n9");';
  writeFileSync(
    env.CTL_COOK_HOSTS,
    `${lists}\n%ArchNames = ("linux", => @linux, "own" => @own, "mixed" => @mixed);\n1;\n`,
  );
  writeFileSync(join(folder, "exclude.hosts"), "n1\n");
  cluster = await startCluster("n[1-2]");
});
afterAll(() => cluster.stop());

test("an architecture means its hosts, less the excluded", async () => {
  const { code, stdout, stderr } = await cook([
    "-vP",
    "-T1",
    "linux",
    "sh",
    "-c",
    "'cat; echo $CTL_NODE $ONLY_HERE; exit 4'",
  ]);
  expect({ code, stdout }).toEqual({ code: 4, stdout: "in\nn2\n" });
  expect(stderr).toMatch(/candidates for linux are n2\n.*running on n2/);
});

test("a host's own name works, unless it is excluded", async () => {
  expect((await cook(["n2", "echo $CTL_NODE"])).stdout).toBe("n2\n");
  expect(await cook(["N1", "echo ran"])).toMatchObject({ code: 2, stdout: "" });
  expect(await cook(["-z", "n2", "echo ran"])).toMatchObject({ code: 2, stdout: "" });
});

test("this host runs the command itself, with or without a cluster", async () => {
  const words = ["sh", "-c", "'cat; pwd; echo $ONLY_HERE; exit 5'"];
  const expected = { code: 5, stdout: `in\n${folder}\nlocal\n`, stderr: "" };
  expect(await cook(["own", ...words], "/nonexistent/ctl")).toMatchObject(expected);
  expect(await cook(["mixed", ...words])).toMatchObject(expected);
});
