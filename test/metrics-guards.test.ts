import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { makeCertificates } from "../deploy/certificates.ts";
import { freePort } from "../deploy/dev/port.ts";
import { verbs } from "../proto/api.ts";
import { wire } from "../proto/messages.ts";
import { Sheet } from "../proto/metrics.ts";
import { subjects } from "../proto/subjects.ts";
import { runCtl, tempFolder } from "./support/cluster.ts";
import { type BareAgent, type RawCluster, startRawCluster } from "./support/raw-cluster.ts";
import { get } from "./support/scrape.ts";

const TOKEN = "0123456789abcdef0123";
const folder = tempFolder();
const file = (name: string, content: string) => {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
};
let cluster: RawCluster;
let port: number;
let ca: string;
let tls: string[];
const ask = (path: string, authorization = `Bearer ${TOKEN}`) =>
  get(`https://127.0.0.1:${port}${path}`, { ca, headers: { authorization } });

beforeAll(async () => {
  const made = await makeCertificates(["127.0.0.1"]);
  ca = made.ca;
  port = await freePort();
  tls = ["--metrics-cert", file("cert", made.broker), "--metrics-key", file("key", made.brokerKey)];
  const token = file("token", `\uFEFF${TOKEN}\r\n`);
  cluster = await startRawCluster(["--metrics", String(port), ...tls, "--metrics-token-file", token]);
});
afterAll(() => cluster.stop());

/** Starts a scrape, and gives the id that the agent is told. */
async function beginScrape(agent: BareAgent) {
  const orders = agent.bus.subscribe(subjects.order(agent.name, agent.instance));
  await agent.bus.flush();
  const page = ask(`/nodes/${agent.name}/metrics`);
  for await (const { data } of orders) {
    const { scrape } = wire.Order.decode(data);
    if (scrape) return { page, scrape };
  }
}

test("every page takes TLS and the token", async () => {
  await cluster.addAgent("listed");
  for (const path of ["/metrics", "/healthz", "/readyz", "/sd", "/nodes/listed/metrics"]) {
    for (const wrong of ["", `Bearer ${TOKEN}0`, TOKEN]) expect((await ask(path, wrong)).status).toBe(401);
  }
  expect(JSON.parse((await ask("/sd")).body)).toMatchObject([
    { targets: [`127.0.0.1:${port}`], labels: { __scheme__: "https", node: "listed" } },
  ]);
  await expect(get(`http://127.0.0.1:${port}/healthz`)).rejects.toThrow();
  expect(cluster.controller.log).not.toContain(TOKEN);
});

test("bad flags stop a daemon before it does anything", async () => {
  const cases: [string, string[], string][] = [
    ["agent", ["--metrics", "0.0.0.0:9464"], "need TLS and a token"],
    ["controller", ["--metrics", "[::]:9464", ...tls], "need TLS and a token"],
    ["agent", ["--metrics", "70000"], "[HOST:]PORT"],
    ["agent", ["--metrics", "9464", "--metrics-token-file", file("short", "\n")], "at least 16"],
    ["agent", ["--metrics", "9464", "--metrics-cert", tls[3], "--metrics-key", tls[1]], "not a PEM certificate"],
  ];
  for (const [daemon, flags, message] of cases) {
    expect(await runCtl([daemon, ...flags])).toMatchObject({ code: 2, stderr: expect.stringContaining(message) });
  }
  const taken = await runCtl(["controller"], { home: cluster.home, env: { CTL_METRICS: String(port) } });
  expect(taken.stderr).toContain("another program has that port");
});

test("a node cannot answer for another", async () => {
  const [asked, other] = [await cluster.addAgent("asked"), await cluster.addAgent("other")];
  const { page, scrape } = await beginScrape(asked);
  await other.ask(verbs.nodeMetrics, { scrape, text: "ctl_node_load1 99\n" });
  await asked.ask(verbs.nodeMetrics, { scrape: "an earlier one", text: "ctl_node_load1 98\n" });
  await asked.ask(verbs.nodeMetrics, { scrape, text: "ctl_node_load1 1\n" });
  expect((await page).body.trim()).toBe("ctl_node_load1 1");
});

test("an answer that is too large, empty or about other things is an error", async () => {
  const agent = await cluster.addAgent("wrong");
  const foreign = ['ctl_group_member{group="gpu"} 1\n', "ctl_node_load1 1\n ctl_controller_leader 1\n"];
  for (const text of ["ctl_node_load1 1\n".repeat(40_000), "", ...foreign]) {
    const { page, scrape } = await beginScrape(agent);
    await agent.ask(verbs.nodeMetrics, { scrape, text });
    expect((await page).status).toBe(502);
  }
});

test("a silent node times out", async () => {
  await cluster.addAgent("silent");
  expect((await ask("/nodes/silent/metrics")).status).toBe(504);
});

test("label values stay text", async () => {
  const sheet = new Sheet();
  sheet.gauge("size", "Size.", [[{ path: 'a"} 1\n\\b' }, 2]]);
  expect(await sheet.text()).toContain('\nsize{path="a\\"} 1\\n\\\\b"} 2\n');
});
