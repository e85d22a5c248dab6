import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { execCases } from "./cases/exec.ts";
import { type Cluster, startCluster } from "./support/cluster.ts";
import { sshdIsMissing, startSshd } from "./support/sshd.ts";

let cluster: Cluster;

beforeAll(async () => {
  cluster = await startCluster("n[1-3]");
});
afterAll(() => cluster?.stop());

execCases(() => ({ transport: "bus", home: cluster.home, flags: [] }));

describe("the choice of a node", () => {
  const where = (...args: string[]) => cluster.ctl(["exec", ...args, "--", "echo $CTL_NODE; cat"], { input: "all" });

  test("one node runs the command, and -v names it", async () => {
    const { stdout, stderr } = await where("n[1-3],absent", "-v");
    expect(stdout).toMatch(/^n[1-3]\nall$/);
    expect(stderr).toMatch(new RegExp(`^ctl: running on ${stdout.slice(0, 2)} \\(the best of 3, in queue now\\)\n$`));
  });

  test("--prefer takes that node, which must be a target", async () => {
    expect((await where("n[1-3]", "--prefer", "N2")).stdout).toBe("n2\nall");
    expect(await where("n[1-2]", "--prefer", "n3")).toMatchObject({ code: 2, stdout: "" });
  });

  test("with no node to take it, the error says why", async () => {
    const { code, stderr } = await where("absent[1-2]");
    expect([code, stderr]).toEqual([255, expect.stringContaining("absent1: not enrolled")]);
  });

  test.skipIf(sshdIsMissing)("ssh is asked only when no agent is up, and an unreachable node is passed", async () => {
    const sshd = await startSshd({ client: () => ["Host shut", "ProxyCommand false", "Host *"] });
    try {
      expect((await where("n1,far[1-2]", "-F", sshd.config)).stdout).toBe("n1\nall");
      expect(sshd.log()).not.toContain("Accepted");
      expect((await where("far,shut", "-F", sshd.config)).stdout).toBe("far\nall");
      const { stdout, stderr } = await where("n1,shut", "--prefer", "shut", "-v", "-F", sshd.config);
      expect([stdout, stderr]).toEqual(["n1\nall", expect.stringMatching(/shut: unreachable.*running on n1/s)]);
    } finally {
      await sshd.stop();
    }
  });
});
