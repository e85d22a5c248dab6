// A network namespace for each host, all plugged into a bridge that has one to itself.
import { randomBytes } from "node:crypto";
import { system, worksInSandbox } from "./sandbox.ts";
import type { Host } from "./schedule.ts";

const TABLE = "table inet chaos";
const dropping = (table: string, match: string): string =>
  `${table} { chain arriving { type filter hook input priority 0; ${match} drop; }; }`;

export const hasNftables = (): boolean => worksInSandbox(`nft '${dropping(TABLE, "ip saddr 10.77.0.1")}'`);

export class Network {
  readonly prefix = `chaos-${randomBytes(4).toString("hex")}-`;
  readonly hasNftables = hasNftables();

  constructor(private readonly hosts: readonly Host[]) {
    const hub = `${this.prefix}switch`;
    system("ip", ["netns", "add", hub]);
    this.#ip("switch", ["link add name br type bridge", "link set dev br up"]);
    for (const { name, role, address } of hosts) {
      const space = this.prefix + name;
      // The client is a library in this process.
      system("ip", ["netns", ...(role === "client" ? ["attach", space, String(process.pid)] : ["add", space])]);
      this.#ip("switch", [
        `link add name ${name} type veth peer name eth0 netns ${space}`,
        `link set dev ${name} master br up`,
      ]);
      this.#ip(name, [`address add ${address}/24 dev eth0`, "link set dev eth0 up", "link set dev lo up"]);
    }
  }

  /** The words that put a command on a host. */
  enter(host: string): string[] {
    return ["nsenter", `--net=/run/netns/${this.prefix}${host}`];
  }

  pids(host: string): number[] {
    return system("ip", ["netns", "pids", this.prefix + host])
      .split("\n")
      .filter(Boolean)
      .map(Number);
  }

  /** Takes the hosts' links down. Returns the repair. */
  unplug(hosts: readonly string[]): () => void {
    const set = (state: string): void =>
      this.#ip(
        "switch",
        hosts.map((host) => `link set dev ${host} ${state}`),
      );
    set("down");
    return () => set("up");
  }

  /** Drops what comes to a host and, with `bothWays`, what comes from it. Returns the repair. */
  cut(host: string, bothWays: boolean): () => void {
    if (!this.hasNftables) return this.unplug([host]);
    // Packets are dropped where they arrive: a rule on the way out would tell the sender.
    const address = this.hosts.find(({ name }) => name === host)?.address;
    const table = `${TABLE}_${host}`;
    const ends = this.hosts.filter(({ name }) => bothWays || name === host).map(({ name }) => name);
    for (const end of ends) {
      const match = end === host ? 'iifname "eth0"' : `ip saddr ${address}`;
      this.#nft(end, dropping(table, match));
    }
    return () => {
      for (const end of ends) this.#nft(end, `delete ${table}`);
    };
  }

  #nft(host: string, rules: string): void {
    system("ip", ["netns", "exec", this.prefix + host, "nft", rules]);
  }

  #ip(host: string, commands: string[]): void {
    system("ip", ["-netns", this.prefix + host, "-batch", "-"], `${commands.join("\n")}\n`);
  }
}
