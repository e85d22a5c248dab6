// The life of a large cluster: nodes join by token through a real controller and broker, and all are revoked again.
import { statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { NatsConnection } from "@nats-io/nats-core";
import { readToken } from "../deploy/fleet/token-file.ts";
import { verbs } from "../proto/api.ts";
import { readControllerHome } from "../proto/authority.ts";
import { connectBus } from "../proto/connect.ts";
import { newKeyPair } from "../proto/credential.ts";
import { CtlError, DeniedError, UsageError } from "../proto/errors.ts";
import { type Profile, requireProfile } from "../proto/home.ts";
import { ask } from "../proto/request.ts";
import { type BenchCluster, startCluster } from "./cluster.ts";
import type { Figure } from "./figure.ts";
import type { Benchmark, Defer } from "./runner.ts";
import { cpuMs } from "./usage.ts";

const NODES = 100_000;
const TOKENS = 20;
const PER_TOKEN = NODES / TOKENS;
// The whole fleet joins in this many rounds, whose costs are compared.
const ROUNDS = 10;
const JOINS_AT_ONCE = 10;
/** One in this many credentials is tried on the broker. */
const SAMPLE = 499;
const REVOKED_AT_ONCE = 5000;
const SCATTERED = { every: 13, atOnce: 500 };
const IDLE_MS = 30_000;
const PATIENT = { patienceMs: 300_000, timeoutMs: 300_000 };

type Holder = { profile: Profile; bus: NatsConnection };

async function newToken({ ctl, home }: BenchCluster, index: number, defer: Defer): Promise<Holder> {
  const file = join(home, `token${index}`);
  await ctl("token", "create", `w[${index * PER_TOKEN}-${(index + 1) * PER_TOKEN - 1}]`, "--out", file);
  const profile = readToken(file, "any");
  const bus = await connectBus(profile, { timeoutMs: PATIENT.timeoutMs });
  defer(() => bus.close());
  return { profile, bus };
}

async function joinAs({ profile, bus }: Holder, name: string): Promise<Profile> {
  const keys = await newKeyPair();
  for (;;) {
    try {
      const { jwt, wait } = await ask(bus, profile.credential.name, verbs.join, { name, key: keys.key }, PATIENT);
      if (!jwt) throw new Error(`${name} could not join: ${wait}`);
      return { ...profile, credential: { role: "node", name, jwt, ...keys } };
    } catch (error) {
      // Like an agent, it asks again when it is past the token's rate.
      if (!(error instanceof CtlError) || error instanceof UsageError || error instanceof DeniedError) throw error;
      await delay(JOINS_AT_ONCE * 50);
    }
  }
}

async function checkAdmitted(samples: Profile[], isEnrolled: (name: string) => boolean): Promise<void> {
  for (const profile of samples) {
    const { name } = profile.credential;
    const bus = await connectBus(profile, { timeoutMs: PATIENT.timeoutMs }).catch((error: unknown) => {
      if (!(error instanceof DeniedError)) throw error;
    });
    await bus?.close();
    if (Boolean(bus) !== isEnrolled(name)) throw new Error(`the broker wrongly ${bus ? "admits" : "refuses"} ${name}`);
  }
}

/** Returns the sample of credentials, and the controller's CPU time for a join in each round. */
async function joinAll(tokens: Holder[], controller: number): Promise<{ samples: Profile[]; costs: number[] }> {
  const [samples, costs]: [Profile[], number[]] = [[], []];
  const share = PER_TOKEN / ROUNDS;
  for (let round = 0; round < ROUNDS; round++) {
    const before = cpuMs(controller);
    const workers = tokens.flatMap((token, index) => {
      const numbers = Array.from({ length: share }, (_, each) => index * PER_TOKEN + round * share + each).values();
      return Array.from({ length: JOINS_AT_ONCE }, async () => {
        for (const number of numbers) {
          const node = await joinAs(token, `w${number}`);
          if (number % SAMPLE === 0) samples.push(node);
        }
      });
    });
    await Promise.all(workers);
    costs.push((cpuMs(controller) - before) / (NODES / ROUNDS));
    console.log(`  ${((round + 1) * NODES) / ROUNDS} joined, at ${costs.at(-1)?.toFixed(2)} ms of CPU time each`);
  }
  return { samples, costs };
}

export const enrolment: Benchmark = {
  title: "100,000 nodes join by token, and are revoked: scattered ones until that is refused, then all by ranges",
  needs: [],
  async measure(defer): Promise<Figure[]> {
    const cluster = await startCluster("n1", defer);
    const { controller: [controller = 0] = [], broker: [broker = 0] = [] } = await cluster.parts();
    const { accountKey } = (await readControllerHome(cluster.home)).authority;
    const kibibytes = (): number => statSync(join(cluster.home, "broker/accounts", `${accountKey}.jwt`)).size / 1024;
    const tokens: Holder[] = [];
    for (let index = 0; index < TOKENS; index++) tokens.push(await newToken(cluster, index, defer));
    const { samples, costs } = await joinAll(tokens, controller);
    const joined = kibibytes();

    const admin = requireProfile(cluster.home, "user");
    const bus = await connectBus(admin, { timeoutMs: PATIENT.timeoutMs });
    defer(() => bus.close());
    const enrolled = new Set(Array.from({ length: NODES }, (_, number) => `w${number}`));
    const revoke = async (nodes: string[]): Promise<void> => {
      await ask(bus, admin.credential.name, verbs.nodeRevoke, { nodes }, PATIENT);
      for (const node of nodes) enrolled.delete(node);
    };
    const scattered = [...enrolled].filter((_, number) => number % SCATTERED.every === 0);
    try {
      while (scattered.length > 0) await revoke(scattered.splice(0, SCATTERED.atOnce));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
    }
    const [fitted, fullest] = [NODES - enrolled.size, kibibytes()];
    await checkAdmitted(samples, (name) => enrolled.has(name));
    const before = cpuMs(broker);
    await delay(IDLE_MS);
    const idle = ((cpuMs(broker) - before) * 100) / IDLE_MS;

    while (enrolled.size > 0) await revoke([...enrolled].slice(0, REVOKED_AT_ONCE));
    const late = tokens.slice(0, 1).map((token) => joinAs(token, "w1"));
    await checkAdmitted([...samples, ...(await Promise.all(late))], (name) => name === "w1");
    const figure = (work: string, unit: string, value: number): Figure => ({ work, unit, samples: [value] });
    return [
      figure("Controller's CPU time for a join, from 10,000 to 20,000 nodes", "ms", costs[1] ?? 0),
      figure("Controller's CPU time for a join, from 90,000 to 100,000 nodes", "ms", costs.at(-1) ?? 0),
      figure("The account's JWT with 100,000 joined nodes", "KiB", joined),
      figure("Scattered revocations that fit beside them, 500 at a time", "nodes", fitted),
      { ...figure("The account's JWT with those", "KiB", fullest), target: { atMost: 1024 } },
      figure("The idle broker's CPU time with that JWT", "% of a core", idle),
      figure("The account's JWT after 100,000 revocations", "KiB", kibibytes()),
    ];
  },
};
