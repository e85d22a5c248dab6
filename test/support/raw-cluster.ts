// A real broker and real controllers, with bare NATS connections in place of the agent and the client.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/nats-core";
import { type Verb, verbs } from "../../proto/api.ts";
import { readControllerHome } from "../../proto/authority.ts";
import { connectBus } from "../../proto/connect.ts";
import { newKeyPair } from "../../proto/credential.ts";
import { type Profile, requireProfile } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { newId } from "../../proto/names.ts";
import { ask } from "../../proto/request.ts";
import { subjects } from "../../proto/subjects.ts";
import { initHome, startBroker } from "./broker.ts";
import { spawnCtl } from "./ctl.ts";
import { until } from "./until.ts";

const PATIENT = { patienceMs: 60_000, timeoutMs: 60_000 };

export class Peer {
  constructor(
    readonly bus: NatsConnection,
    readonly profile: Profile,
  ) {}

  get name(): string {
    return this.profile.credential.name;
  }

  ask<Ask, Fields, Answer, AnswerFields>(verb: Verb<Ask, Fields, Answer, AnswerFields>, fields: Fields) {
    return ask(this.bus, this.name, verb, fields, PATIENT);
  }

  async audit(query = {}) {
    return (await this.ask(verbs.audit, { limit: 10_000, ...query })).records;
  }

  /** A request to run `true` on the nodes, wherever their agents are now. */
  async runRequest(nodes: string[], spec = {}) {
    const { locations, now } = await this.ask(verbs.locate, { nodes });
    const targets = locations.map(({ node, instance }, rank) => ({ node, instance, rank }));
    const timing = { deadline: now + 60_000, remainingMs: 60_000 };
    return {
      run: newId(),
      spec: { line: "true", ...spec },
      targets,
      size: nodes.length,
      key: randomBytes(32),
      ...timing,
    };
  }
}

/** Speaks to the controller as an agent does, and starts nothing. */
export class BareAgent extends Peer {
  readonly instance = newId();
  readonly dispatches: wire.Dispatch[] = [];
  /** The runs that its reports list. */
  runs: string[] = [];
  isFrozen = false;

  listen(): this {
    const callback = (_error, message): void => {
      const { dispatch, report } = wire.Order.decode(message.data);
      if (dispatch) this.dispatches.push(dispatch);
      if (report) this.reportQuietly();
    };
    this.bus.subscribe(subjects.order(this.name, this.instance), { callback });
    this.bus.subscribe(subjects.rollCall, { callback });
    const timer = setInterval(() => this.reportQuietly(), 1000);
    void this.bus.closed().then(() => clearInterval(timer));
    return this;
  }

  report() {
    return this.ask(verbs.report, { instance: this.instance, runs: this.runs, clock: Date.now() });
  }

  end(run: string, ended = {}) {
    return this.ask(verbs.outcomes, { outcomes: [{ run, ended: { how: wire.Ended.How.EXITED, ...ended } }] });
  }

  /** The dispatches of a run, among all that the broker had for this agent by now. */
  async received(run: string): Promise<wire.Dispatch[]> {
    await this.bus.flush();
    return this.dispatches.filter((dispatch) => dispatch.run === run);
  }

  private reportQuietly(): void {
    // Tests take the controller and the broker away, and the next report makes up for a failed one.
    if (!this.isFrozen) this.report().catch(() => {});
  }
}

function spawnController(home: string, flags: string[]) {
  const child = spawnCtl(["controller", ...flags], { home });
  const ended = once(child, "close");
  const controller = {
    child,
    ended,
    log: "",
    async kill(signal: NodeJS.Signals = "SIGKILL") {
      child.kill(signal);
      await ended;
    },
  };
  child.stderr.on("data", (chunk) => {
    controller.log += chunk;
  });
  return controller;
}

export async function startRawCluster(flags: string[] = []) {
  const home = await initHome();
  let broker = await startBroker(home);
  const adminProfile = requireProfile(home, "user");
  const controllerHome = await readControllerHome(home);
  const connections: NatsConnection[] = [];
  const controllers: ReturnType<typeof spawnController>[] = [];
  const connect = async (profile: Profile) => {
    const bus = await connectBus(profile, { timeoutMs: 30_000 });
    connections.push(bus);
    return bus;
  };
  const startController = async (name = "first", moreFlags: string[] = []) => {
    const controller = spawnController(home, ["--name", name, ...flags, ...moreFlags]);
    controllers.push(controller);
    await until(() => /"(leading|standing by)"/.test(controller.log) || controller.child.exitCode !== null);
    return controller;
  };
  const controller = await startController();
  const admin = new Peer(await connect(adminProfile), adminProfile);
  const insider = await connect(controllerHome.profile);
  const profileOf = (role, name: string, keys, jwt: string): Profile => ({
    ...adminProfile,
    credential: { role, name, ...keys, jwt },
  });
  const addNode = async (name: string) => {
    const keys = await newKeyPair();
    const { jwts } = await admin.ask(verbs.nodeAdd, { identities: [{ name, key: keys.key }] });
    return profileOf("node", name, keys, jwts[0]);
  };
  const agentOf = async (profile: Profile) => new BareAgent(await connect(profile), profile).listen();
  return {
    ...{ home, admin, controller, startController, connect, addNode, agentOf },
    /** Holds the controllers' credential. */
    insider,
    jetstream: await jetstreamManager(insider),
    leader: async () => (await insider.request(subjects.leader).catch(() => undefined))?.string(),
    async addAgent(name: string) {
      const agent = await agentOf(await addNode(name));
      await agent.report();
      return agent;
    },
    async addUser(name: string, allow: string, accounts: string[], isAdmin = false) {
      const keys = await newKeyPair();
      const { jwts } = await admin.ask(verbs.userAdd, { name, key: keys.key, allow, accounts, admin: isAdmin });
      const profile = profileOf("user", name, keys, jwts[0]);
      return new Peer(await connect(profile), profile);
    },
    /** A credential that the broker takes and the controller has never enrolled. */
    async stranger(role: "user" | "node", name: string) {
      const keys = await newKeyPair();
      const profile = profileOf(role, name, keys, await controllerHome.authority.mint(role, name, keys.key));
      return new Peer(await connect(profile), profile);
    },
    setGroup: (name: string, nodes: string, action = wire.GroupChange.Action.SET) =>
      admin.ask(verbs.groupChange, { action, name, nodes }),
    async restartBroker() {
      process.kill(broker.serverPid, "SIGKILL");
      await broker.outcome;
      broker = await startBroker(home);
      const open = connections.filter((bus) => !bus.isClosed());
      await Promise.all(
        open.map((bus) =>
          until(() =>
            bus.rtt().then(
              () => true,
              () => bus.isClosed(),
            ),
          ),
        ),
      );
    },
    async stop() {
      await Promise.all(connections.map((bus) => bus.close()));
      await Promise.all(controllers.map((each) => each.kill()));
      await broker.stop();
    },
  };
}

export type RawCluster = Awaited<ReturnType<typeof startRawCluster>>;
