// A cluster that is set up with the commands of docs/setup.md, with one daemon and one small disk on each host.
import { execFile } from "node:child_process";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { quoteIfNeeded } from "../../proto/quoting.ts";
import type { Ledger } from "./history.ts";
import { CTL, ENV, LOCAL, Machine, METRICS_PORT } from "./machine.ts";
import { Network } from "./network.ts";
import { eventually } from "./patience.ts";
import { BIN, WORK } from "./sandbox.ts";
import type { Host, Role } from "./schedule.ts";

export const ADMIN_HOME = join(WORK, "admin");
const SCRAPE = `fetch("http://127.0.0.1:${METRICS_PORT}/metrics").then((reply) => reply.text()).then(console.log)`;

async function run(command: string[], home: string): Promise<string> {
  return (await promisify(execFile)("env", command, { env: { ...ENV, CTL_HOME: home }, maxBuffer: 1 << 26 })).stdout;
}

/** Runs ctl on the client's host, as the admin unless `home` is given. Throws unless it exits with 0. */
export const ctl = (args: string[], home = ADMIN_HOME): Promise<string> => run([...CTL, ...args], home);

/** What a command prints, whatever its exit status. */
export const printed = (output: Promise<string>): Promise<string> =>
  output.catch((error: { stdout?: string }) => error.stdout ?? "");

export class Site {
  readonly network: Network;
  /** The nodes whose keepers are frozen now. */
  readonly frozen = new Set<string>();
  readonly #machines: Machine[];

  constructor(
    readonly hosts: readonly Host[],
    logs: string,
    ledger: Ledger,
  ) {
    this.network = new Network(hosts);
    mkdirSync(LOCAL);
    writeFileSync(join(BIN, "ctl"), `#!/bin/sh\nexec ${CTL.map(quoteIfNeeded).join(" ")} "$@"\n`, { mode: 0o755 });
    const withDaemons = hosts.filter(({ role }) => role !== "client");
    this.#machines = withDaemons.map((host) => new Machine(host, this.network, logs, ledger));
  }

  get nodes(): string[] {
    return this.having("agent").map(({ name }) => name);
  }

  /** How `ctl init` and `ctl restore` are told of the brokers. */
  get layout(): string[] {
    return [this.#addresses.length === 1 ? "--host" : "--brokers", this.#addresses.join()];
  }

  /** A copy of a head node's CTL_HOME, as `ctl init` or `ctl restore` wrote it in `home`. No fault touches it. */
  headHome(index = 0, home = ADMIN_HOME): string {
    return this.#addresses.length === 1 ? home : join(home, "hosts", this.#addresses[index] ?? "");
  }

  get #addresses(): string[] {
    return this.hosts.filter(({ role }) => role === "broker").map(({ address }) => address);
  }

  having(...roles: Role[]): Machine[] {
    return this.#machines.filter(({ role }) => roles.includes(role));
  }

  machine(host: string): Machine {
    const machine = this.#machines.find(({ name }) => name === host);
    if (!machine) throw new RangeError(`${host} runs no daemon`);
    return machine;
  }

  async start(): Promise<void> {
    await ctl(["init", ...this.layout]);
    this.startHeads(ADMIN_HOME);
    await this.enrolNodes();
  }

  /** Starts the brokers and controllers from what `ctl init` or `ctl restore` wrote in `home`. */
  startHeads(home: string): void {
    for (const role of ["broker", "controller"] as const) {
      for (const [index, machine] of this.having(role).entries()) {
        machine.install(this.headHome(index, home));
        machine.daemon.start();
      }
    }
  }

  /** Gives each node a new credential, and starts its agent. */
  async enrolNodes(): Promise<void> {
    const homes = join(WORK, "nodes");
    rmSync(homes, { recursive: true, force: true });
    await eventually("a controller leads", async () => typeof (await ctl(["node", "ls"])) === "string");
    await ctl(["node", "add", this.nodes.join(), "--out", homes]);
    for (const machine of this.having("agent")) {
      machine.install(join(homes, machine.name));
      machine.daemon.start();
    }
  }

  /** What the controllers' /metrics say, one after the other. */
  async metrics(): Promise<string> {
    const scrape = ({ name, home }: Machine): Promise<string> =>
      printed(run(["timeout", "10", ...this.network.enter(name), process.execPath, "-e", SCRAPE], home));
    return (await Promise.all(this.having("controller").map(scrape))).join("");
  }
}
