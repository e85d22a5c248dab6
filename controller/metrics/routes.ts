// The controller's HTTP pages. They are served from its start, whether it leads or not.
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "pino";
import type { Page } from "../../proto/http.ts";
import type { Endpoint } from "../../proto/http-endpoint.ts";
import { listen } from "../../proto/http-listen.ts";
import { Sheet } from "../../proto/metrics.ts";
import { VERSION } from "../../proto/version.ts";
import { LEASE_MS } from "../journal.ts";
import type { Leader } from "../leader.ts";
import { addCluster } from "./cluster.ts";
import { counts, registry } from "./counts.ts";
import { discover, groupsOf } from "./discovery.ts";

// Prometheus holds a connection for each scrape under way.
const MAX_CONNECTIONS = 4096;
const NOT_LEADING: Page = { status: 503, body: "this controller does not lead\n" };

async function ownMetrics(leader: Leader | undefined): Promise<Page> {
  const sheet = new Sheet();
  const { user, system } = process.cpuUsage();
  sheet.gauge("ctl_controller_build_info", "The controller's version.", [[{ version: VERSION }, 1]]);
  sheet.gauge("ctl_controller_leader", "1 while this controller leads.", leader ? 1 : 0);
  sheet.gauge("process_start_time_seconds", "When the controller started, since 1970.", performance.timeOrigin / 1000);
  sheet.counter("process_cpu_seconds_total", "CPU time of the controller.", (user + system) / 1e6);
  sheet.gauge("process_resident_memory_bytes", "Memory of the controller.", process.memoryUsage.rss());
  if (leader) addCluster(sheet, leader);
  return { type: "metrics", body: `${await sheet.text()}\n${await registry.metrics()}` };
}

async function nodeMetrics(leader: Leader, name: string): Promise<Page> {
  const node = leader.state.node(name.replace(/%3a/gi, ":"))?.name;
  if (!node) return { status: 404, body: "no such node is enrolled\n" };
  const page = await leader.scrapes.fetch(node);
  if (page.type !== "metrics") return page;
  const sheet = new Sheet();
  const groups = groupsOf(leader, node);
  sheet.gauge(
    "ctl_group_member",
    "1 for each group that the node is in.",
    groups.map((group) => [{ group }, 1]),
  );
  return { type: "metrics", body: `${await sheet.text()}\n${page.body}` };
}

export class Routes {
  private leader: Leader | undefined;

  async serve(endpoint: Endpoint, log: Logger): Promise<void> {
    const scheme = endpoint.tls ? "https" : "http";
    await listen(endpoint, MAX_CONNECTIONS, (path, host) => this.route(path, host, scheme), log);
  }

  leads(leader: Leader, term: AbortSignal): void {
    if (term.aborted) return;
    counts.terms.inc();
    this.leader = leader;
    term.addEventListener("abort", () => {
      this.leader = undefined;
    });
  }

  /** A leader that cannot renew its lease serves no request, and may have been replaced. */
  private async confirmedLeader(): Promise<Leader | undefined> {
    const { leader } = this;
    if (!leader) return undefined;
    const confirmed = leader.journal.settled().then(
      () => leader,
      () => undefined,
    );
    return Promise.race([confirmed, delay(LEASE_MS, undefined)]);
  }

  private async route(path: string, host: string, scheme: string): Promise<Page | undefined> {
    if (path === "/healthz") return { body: "ok\n" };
    const node = /^\/nodes\/([^/]+)\/metrics$/.exec(path)?.[1];
    if (!node && !["/metrics", "/readyz", "/sd"].includes(path)) return undefined;
    const leader = await this.confirmedLeader();
    if (path === "/metrics") return ownMetrics(leader);
    if (!leader) return NOT_LEADING;
    if (node) return nodeMetrics(leader, node);
    if (path === "/readyz") return { body: "leading\n" };
    return { type: "json", body: `${JSON.stringify(discover(leader, host, scheme))}\n` };
  }
}
