// A cluster that is set up with the commands of docs/setup.md, with one daemon and one small disk on each host.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { Daemon } from "./daemon.ts";
import type { Ledger } from "./history.ts";
import { Network } from "./network.ts";
import { eventually } from "./patience.ts";
import { mountTmpfs, WORK } from "./sandbox.ts";
import type { Host, Role } from "./schedule.ts";

export const ADMIN_HOME = join(WORK, "admin");
/** Where each host sees its own disk. */
export const LOCAL = join(WORK, "local");
export const diskOf = (host: string): string => join(WORK, "disks", host);

const CTL = [process.execPath, resolve("dist/ctl.cjs")];
const ENV = { PATH: process.env.PATH, HOME: WORK };
// Far below the defaults, so that a short schedule gets past them.
const FLAGS: Partial<Record<Role, string[]>> = {
  controller: ["--lost-after", "8s", "--snapshot-every", "50"],
  agent: ["--grace", "8s"],
};

async function ctl(...args: string[]): Promise<boolean> {
  await promisify(execFile)("env", [...CTL, ...args], { env: { ...ENV, CTL_HOME: ADMIN_HOME } });
  return true;
}

export class Site {
  readonly network: Network;
  readonly #daemons = new Map<string, Daemon>();

  constructor(
    private readonly hosts: readonly Host[],
    private readonly logs: string,
    private readonly ledger: Ledger,
  ) {
    this.network = new Network(hosts);
  }

  get nodes(): string[] {
    return this.#having("agent").map(({ name }) => name);
  }

  daemon(host: string): Daemon {
    const daemon = this.#daemons.get(host);
    if (!daemon) throw new RangeError(`${host} runs no daemon`);
    return daemon;
  }

  async start(): Promise<void> {
    mkdirSync(LOCAL);
    const addresses = this.#having("broker").map(({ address }) => address);
    const single = addresses.length === 1;
    await ctl("init", single ? "--host" : "--brokers", addresses.join());
    for (const role of ["broker", "controller"] as const) {
      for (const [index, host] of this.#having(role).entries()) {
        this.#install(host, single ? ADMIN_HOME : join(ADMIN_HOME, "hosts", addresses[index] ?? ""));
      }
    }
    await eventually("a controller leads", () => ctl("node", "ls"));
    await ctl("node", "add", this.nodes.join(), "--out", join(WORK, "nodes"));
    for (const host of this.#having("agent")) this.#install(host, join(WORK, "nodes", host.name));
  }

  #having(role: Role): Host[] {
    return this.hosts.filter((host) => host.role === role);
  }

  #install({ name, role }: Host, from: string): void {
    const disk = diskOf(name);
    mountTmpfs(disk, "64m");
    cpSync(from, join(disk, "ctl"), { recursive: true });
    const withDisk = ["unshare", "--mount", "sh", "-c", `mount -n --bind "$0" ${LOCAL} && exec "$@"`, disk];
    const flags = [...(FLAGS[role] ?? []), ...(role === "controller" ? ["--name", name] : [])];
    const command = [...this.network.enter(name), ...withDisk, ...CTL, role, ...flags];
    const env = { ...ENV, CTL_HOME: join(disk, "ctl") };
    this.#daemons.set(name, new Daemon(name, command, env, join(this.logs, `${name}.log`), this.ledger));
    this.daemon(name).start();
  }
}
