// Which fault strikes which host, and when: a function of the seed alone.
import { createHash } from "node:crypto";

export type Role = "broker" | "controller" | "agent" | "client";

export interface Host {
  name: string;
  role: Role;
  address: string;
}

const OF_DAEMONS = ["kill", "restart", "freeze", "partition", "deafen"] as const;
const KINDS = {
  broker: [...OF_DAEMONS, "fill-disk"],
  controller: OF_DAEMONS,
  agent: [...OF_DAEMONS, "fill-disk", "kill-keeper", "stop-keeper", "freeze-keeper", "reboot"],
  client: ["partition", "deafen"],
} as const;

export interface Fault {
  kind: (typeof KINDS)[Role][number];
  host: string;
  atMs: number;
  forMs: number;
}

export class Dice {
  #throws = 0;

  constructor(private readonly seed: string) {}

  /** Both ends included. */
  between(least: number, most: number): number {
    const digest = createHash("sha256")
      .update(`${this.seed} ${this.#throws++}`)
      .digest();
    return least + (digest.readUInt32BE() % (most - least + 1));
  }

  pick<Item>(items: readonly Item[]): Item {
    const item = items[this.between(0, items.length - 1)];
    if (item === undefined) throw new RangeError("there is nothing to pick from");
    return item;
  }
}

export function hostsOf(brokers: number): Host[] {
  const group = (role: Role, prefix: string, count: number, base: number): Host[] =>
    Array.from({ length: count }, (_, index) => ({
      name: `${prefix}${index + 1}`,
      role,
      address: `10.77.0.${base + index + 1}`,
    }));
  return [
    ...group("broker", "b", brokers, 10),
    ...group("controller", "c", 2, 20),
    ...group("agent", "n", 3, 30),
    ...group("client", "u", 1, 40),
  ];
}

// More at once, and hardly any work would get far enough to be harmed.
const MAX_AT_ONCE = 2;
const ROLES: Role[] = ["agent", "agent", "agent", "agent", "broker", "broker", "controller", "controller", "client"];

/** A host has one fault at a time, and all have healed by `durationMs`. */
export function scheduleOf(seed: number, durationMs: number, hosts: readonly Host[]): Fault[] {
  const dice = new Dice(`${seed} faults`);
  const faults: Fault[] = [];
  for (let atMs = 1000; atMs < durationMs; atMs += dice.between(500, 3500)) {
    const role = dice.pick(ROLES);
    const host = dice.pick(hosts.filter((each) => each.role === role)).name;
    const kind = dice.pick(KINDS[role]);
    // The long ones outlast the time after which a node, a client or a connection is given up.
    const wantedMs = dice.between(1, 8) === 1 ? dice.between(10_000, 25_000) : dice.between(100, 4000);
    const active = faults.filter((fault) => fault.atMs + fault.forMs >= atMs);
    if (active.length >= MAX_AT_ONCE || active.some((fault) => fault.host === host)) continue;
    faults.push({ kind, host, atMs, forMs: Math.min(wantedMs, durationMs - atMs) });
  }
  return faults;
}
