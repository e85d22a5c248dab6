import { once } from "node:events";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { dialing, nodes, relayTo } from "./support/dialing.ts";
import { freePort, type Sshd, sshdIsMissing, startSshd } from "./support/sshd.ts";
import { until } from "./support/until.ts";

describe.skipIf(sshdIsMissing)("gateways (need sshd)", () => {
  let sshd: Sshd;
  beforeAll(async () => {
    sshd = await startSshd();
  });
  afterAll(() => sshd.stop());

  /** Each gateway is the one sshd behind a relay of its own. */
  async function site(gateways: string[], routes: string, lines: string[] = []) {
    const relays = await Promise.all(gateways.map(() => relayTo(sshd.port)));
    const hosts = gateways.flatMap((name, index) => [`Host ${name}`, `Port ${relays[index].port}`]);
    return { relays, ...dialing(sshd, [`HostKeyAlias [127.0.0.1]:${sshd.port}`, ...lines, ...hosts], { routes }) };
  }
  const outputs = async (run, names: string[]) =>
    (await Promise.all(names.map((node) => run(node)))).map(({ stdout }) => stdout).join("");

  test("two levels share one connection each", async () => {
    const { run, relays } = await site(["top", "rack"], "admin: top\ntop: rack\nrack: n[1-6]");
    expect(await outputs(run, nodes(6))).toBe("ok\n".repeat(6));
    expect(relays.map((relay) => relay.connections())).toEqual([1, 1]);
    relays[0].cut();
    await until(() =>
      run("n1").then(
        () => false,
        (error) => /^gateway top: connection refused/.test(error.message),
      ),
    );
    expect(await outputs(run, ["elsewhere"])).toBe("ok\n");
  });

  test("ProxyJump chains share theirs too", async () => {
    const { run, relays } = await site(["a", "b"], "", ["Host n*", "ProxyJump a,b"]);
    expect(await outputs(run, nodes(3))).toBe("ok\n".repeat(3));
    expect(relays.map((relay) => relay.connections())).toEqual([1, 1]);
  });

  test("another takes over at each level, from one that refuses and one that is silent", async () => {
    const routes = "admin: top[1-2]\ntop[1-2]: rack[1-2]\nrack[1-2]: n[1-4]";
    const { run, relays } = await site(["top1", "top2", "rack1", "rack2"], routes, ["Host top1", "ConnectTimeout 1"]);
    relays[0].freeze();
    relays[3].cut();
    expect(await outputs(run, nodes(4))).toBe("ok\n".repeat(4));
  });

  test.each(["cut", "freeze"] as const)(
    "one that dies (%s) fails its running commands, and new ones go round it",
    async (how) => {
      const lines = ["Host gw*", "ServerAliveInterval 1", "ServerAliveCountMax 2", "ConnectTimeout 20"];
      const { run, dial, relays } = await site(["gw1", "gw2"], "admin: gw[1-2]\ngw[1-2]: n[1-4]", lines);
      const channel = await (await dial("n4")).exec("cat");
      relays.find((relay) => relay.connections() > 0)[how]();
      expect(await outputs(run, nodes(3))).toBe("ok\n".repeat(3));
      expect((await channel.closed).error?.message).toBe("connection lost: the gateway went away");
    },
  );

  test("a node that nobody reads does not hold up its neighbours", async () => {
    const { run, dial } = await site(["gw"], "admin: gw\ngw: n[1-2]");
    const stalled = await (await dial("n1")).exec("yes");
    await once(stalled.stdout, "readable");
    expect((await run("n2", "head -c 20000000 /dev/zero")).stdout).toHaveLength(20_000_000);
  });

  test("a node's failure is not blamed on its gateway", async () => {
    const { dial } = await site(["gw"], "admin: gw\ngw: n1", ["Host n1", `Port ${await freePort()}`]);
    await expect(dial()).rejects.toThrow(/^connection refused/);
  });

  test("one that forbids forwarding says so", async () => {
    const closed = await startSshd({ server: ["AllowTcpForwarding no"] });
    onTestFinished(closed.stop);
    await expect(dialing(closed, ["Host n1", "ProxyJump gw"]).dial()).rejects.toThrow(/forbids forwarding/);
  });
});
