import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { connect } from "../client/index.ts";
import { type BenchCluster, runningTrue, startCluster } from "./cluster.ts";
import { type Figure, type Series, timesAsFast, timesAsLong } from "./figure.ts";
import { startWarmOpenSsh } from "./openssh.ts";
import { type Benchmark, type Contender, type Defer, race, time } from "./runner.ts";

const WARM_UP = 10;
const ROUNDS = 51;

// The least that any Node program pays to reach the broker: it reads the greeting, shakes hands, and sends nothing.
const HANDSHAKE = `
const [host, port] = process.argv[1].split(":");
const socket = require("node:net").connect(port, host).once("data", () => {
  require("node:tls").connect({ socket, ca: [], rejectUnauthorized: false }, () => process.exit());
});`;

async function command({ contender, home }: BenchCluster): Promise<Figure[]> {
  const run = await runningTrue(1, (line, lines) => contender(["run", "n1", "--", line], lines));
  const node: Contender = { name: "node -e 0", argv: [process.execPath, "-e", "0"], lines: [] };
  const [broker] = JSON.parse(await readFile(join(home, "cluster.json"), "utf8")).servers;
  const bare: Contender = {
    name: "a bare TLS handshake",
    argv: [process.execPath, "-e", HANDSHAKE, broker],
    lines: [],
  };
  const { ctl, floor, handshake } = await race({ ctl: run, floor: node, handshake: bare }, 31);
  const work = "`true` on one agent";
  return [timesAsLong(work, ctl, floor, 2), timesAsLong(work, ctl, handshake)];
}

async function library({ home }: BenchCluster, defer: Defer): Promise<Figure> {
  const cluster = await connect({ home });
  defer(() => cluster.close());
  const config = await startWarmOpenSsh(1, defer);
  const ours: Series = { name: "the library", unit: "ms", samples: [] };
  const theirs: Series = { name: "ssh, warm", unit: "ms", samples: [] };
  for (let round = -WARM_UP; round < ROUNDS; round++) {
    const began = performance.now();
    const [result] = await (await cluster.run("n1", "true")).results;
    const ctl = performance.now() - began;
    if (result?.status !== "ok") throw new Error(`the run ended as ${result?.status}: ${result?.error}`);
    const ssh = await time({ name: "ssh", argv: ["ssh", "-F", config, "n1", "true"], lines: [] });
    if (round < 0) continue;
    ours.samples.push(ctl);
    theirs.samples.push(ssh);
  }
  return timesAsFast("`true` through the library's open connection", ours, theirs, 1);
}

export const latency: Benchmark = {
  title: "`true` on one node",
  needs: ["ssh", "/usr/sbin/sshd"],
  async measure(defer) {
    const cluster = await startCluster("n1", defer);
    return [...(await command(cluster)), await library(cluster, defer)];
  },
};
