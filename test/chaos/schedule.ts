// Which fault strikes which host, and when: a function of the seed alone.
import { createHash } from "node:crypto";

export type Role = "broker" | "controller" | "agent" | "client";

export interface Host {
  name: string;
  role: Role;
  address: string;
}

const DAEMONS: Role[] = ["agent", "agent", "broker", "controller"];
const NODES: Role[] = ["agent"];
const BROKERS: Role[] = ["broker"];

/** The roles that each kind can strike. One that is named twice is struck twice as often. */
const VICTIMS = {
  kill: DAEMONS,
  restart: DAEMONS,
  freeze: DAEMONS,
  partition: [...DAEMONS, "client"],
  deafen: [...DAEMONS, "client"],
  "fill-disk": ["agent", "broker"],
  "kill-keeper": NODES,
  "stop-keeper": NODES,
  "freeze-keeper": NODES,
  reboot: NODES,
  "node-cut": NODES,
  "broker-cut": BROKERS,
  "head-cut": BROKERS,
  "snapshot-cut": BROKERS,
  "store-tail": BROKERS,
  "journal-tail": NODES,
  "log-tail": NODES,
  "journal-head": NODES,
  "delete-log": NODES,
  "delete-store": BROKERS,
  "delete-state": BROKERS,
  "clock-step": ["agent", "broker", "controller", "controller"],
  "stall-keeper": NODES,
  "no-processes": NODES,
  escapes: NODES,
} satisfies Record<string, Role[]>;

export type Kind = keyof typeof VICTIMS;
export const KINDS = Object.keys(VICTIMS) as Kind[];
export const POWER_CUTS: readonly Kind[] = ["node-cut", "broker-cut", "head-cut", "snapshot-cut"];
/** Its agent is not root, to whom the limit on processes does not apply. */
export const UNPRIVILEGED = "n3";

export interface Fault {
  kind: Kind;
  hosts: string[];
  atMs: number;
  /** At least: some faults last until the cluster has noticed them. */
  forMs: number;
  /** How a tail is damaged, what a power cut is aimed at, or which remedy is taken. */
  how?: "torn" | "zeroed" | "snapshot" | "trim" | "restore" | "start-empty";
  /** The bytes of a tail, or the milliseconds of a clock's step or from the aim to the cut. */
  amount?: number;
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

  shuffle<Item>(items: readonly Item[]): Item[] {
    const ranked = items.map((item) => ({ item, rank: this.between(0, 1 << 30) }));
    return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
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
const MAX_AT_ONCE = 3;
const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
// A new certificate is valid from 7 days ago. Nodes keep their records for 7 days.
const STEPS = [2 * MINUTE, 90 * MINUTE, DAY, 9 * DAY, -2 * MINUTE, -90 * MINUTE, -DAY, -5 * DAY];
// The first two last about as long as the cluster takes to notice them. The others are over at once.
const FIXED_MS: Partial<Record<Kind, number>> = {
  "stall-keeper": 10_000,
  "no-processes": 4000,
  escapes: 500,
  "delete-log": 500,
};

const named = (hosts: readonly Host[], ...roles: Role[]): string[] =>
  hosts.filter(({ role }) => roles.includes(role)).map(({ name }) => name);

/** What a fault needs to itself. A store is deleted only while all the other copies of the state are safe. */
export function claimsOf({ kind, hosts: struck }: Fault, hosts: readonly Host[]): string[] {
  if (kind === "clock-step") return struck.map((host) => `the clock of ${host}`);
  return kind === "delete-store" ? named(hosts, "broker", "controller") : struck;
}

function draw(kind: Kind, atMs: number, dice: Dice, hosts: readonly Host[]): Fault {
  const [brokers, controllers] = [named(hosts, "broker"), named(hosts, "controller")];
  const one = dice.pick(named(hosts, dice.pick<Role>(VICTIMS[kind])));
  const someBrokers = dice.pick([[one], brokers]);
  const maybeControllers = dice.pick([[], controllers]);
  // The long ones outlast the time after which a node, a client or a connection is given up.
  const isLong = dice.between(1, 10) === 1 || kind === "clock-step";
  const forMs = FIXED_MS[kind] ?? (isLong ? dice.between(10_000, 20_000) : dice.between(100, 3000));
  const fault = { kind, hosts: [one], atMs, forMs };
  const tail = { how: dice.pick(["torn", "zeroed"] as const), amount: dice.between(8, 700) };
  switch (kind) {
    case "broker-cut":
      return { ...fault, hosts: someBrokers };
    case "head-cut":
      return { ...fault, hosts: [...someBrokers, ...controllers] };
    case "snapshot-cut": {
      const aim = { how: dice.pick(["snapshot", "trim"] as const), amount: dice.pick([0, 0, 50, 300, 1500]) };
      return { ...fault, ...aim, hosts: [...brokers, ...maybeControllers] };
    }
    case "store-tail":
      return { ...fault, ...tail, hosts: [one, ...maybeControllers] };
    case "journal-tail":
    case "log-tail":
      return { ...fault, ...tail };
    case "delete-state":
      return { ...fault, hosts: [...brokers, ...controllers], how: dice.pick(["restore", "start-empty"] as const) };
    case "clock-step":
      return { ...fault, amount: dice.pick(STEPS) };
    case "no-processes":
      return { ...fault, hosts: [UNPRIVILEGED] };
    default:
      return fault;
  }
}

/**
 * Kinds are dealt as from a shuffled pack, so none comes again before the others have had their turn. One whose hosts
 * are busy waits on top. `delete-state` comes once at most, and is not for its `atMs`: it follows the verdict.
 */
export function scheduleOf(seed: number, durationMs: number, hosts: readonly Host[], kinds = KINDS): Fault[] {
  const dice = new Dice(`${seed} faults`);
  const faults: Fault[] = [];
  let pack: Kind[] = [];
  for (let atMs = 1000; atMs < durationMs; atMs += dice.between(400, 2200)) {
    const hadLast = faults.some(({ kind }) => kind === "delete-state");
    if (pack.length === 0) pack = dice.shuffle(kinds.filter((kind) => !hadLast || kind !== "delete-state"));
    const active = faults.filter((fault) => fault.atMs + fault.forMs >= atMs && fault.kind !== "delete-state");
    if (active.filter(({ kind }) => kind !== "clock-step").length >= MAX_AT_ONCE) continue;
    const taken = active.flatMap((fault) => claimsOf(fault, hosts));
    const fault = pack
      .map((kind) => draw(kind, atMs, dice, hosts))
      .find((each) => !claimsOf(each, hosts).some((claim) => taken.includes(claim)));
    if (!fault) continue;
    pack = pack.filter((kind) => kind !== fault.kind);
    faults.push({ ...fault, forMs: Math.min(fault.forMs, durationMs - atMs) });
  }
  return faults;
}
