// `ctl dev up`: makes or resumes a whole cluster on this machine.
import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { setTimeout as delay } from "node:timers/promises";
import { addNodes, changeGroup } from "../../client/admin.ts";
import { connect } from "../../client/client.ts";
import { verbs } from "../../proto/api.ts";
import { connectBus } from "../../proto/connect.ts";
import { CtlError, DeniedError, StateLostError, UsageError } from "../../proto/errors.ts";
import { readCluster, requireProfile } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { checkName, tokenOf } from "../../proto/names.ts";
import { ask } from "../../proto/request.ts";
import { initCluster } from "../init.ts";
import { type DevContext, launch, READY_TIMEOUT_MS } from "./launch.ts";
import { exclusively } from "./lock.ts";
import { freePorts, LOOPBACK, moveIfPortTaken } from "./port.ts";
import { POLL_MS, pidOf, stopDaemons } from "./processes.ts";
import {
  type Daemon,
  type DevState,
  daemonsOf,
  devPath,
  numbered,
  peerFolder,
  readState,
  writeState,
} from "./state.ts";
import { askLeader } from "./status.ts";

export interface UpOptions {
  /** Added to those of earlier times. */
  nodes: string[];
  groups: { name: string; nodes: string }[];
  controllers?: number;
  /** 1 or 3. Fixed when the cluster is made. */
  brokers?: number;
}

function checkNames({ nodes, groups }: UpOptions): void {
  for (const group of groups) checkName("group", group.name);
  for (const node of nodes) {
    checkName("node", node);
    if (/^(broker|controller)\d+$/i.test(node)) throw new UsageError(`${node} is a daemon's name in a dev cluster`);
    const twin = nodes.find((other) => tokenOf(other) === tokenOf(node));
    if (twin !== node) throw new UsageError(`${twin} and ${node} are the same node: letter case does not count`);
  }
}

async function openHome({ home, report }: DevContext, options: UpOptions): Promise<DevState> {
  const cluster = readCluster(home);
  const state = readState(home);
  if (cluster && !(cluster.dev && state)) {
    const owner = cluster.dev ? "one user or node of a dev cluster" : "a real cluster";
    throw new UsageError(`${home} belongs to ${owner}, and stays as it is: set CTL_HOME to a new folder`);
  }
  if (options.nodes.length + (state?.nodes.length ?? 0) === 0) {
    throw new UsageError("name the nodes of the new cluster, as in `ctl dev up 'n[1-4]'`");
  }
  if (cluster && state) {
    if ((options.brokers ?? state.brokers) !== state.brokers) {
      throw new UsageError(`this dev cluster was made with --brokers ${state.brokers}: set CTL_HOME to a new folder`);
    }
    const isStopped = daemonsOf(state).every((daemon) => pidOf(home, daemon) === undefined);
    const address = isStopped && (await moveIfPortTaken(home, state.nodes));
    if (address) report(`the broker's port is taken, so it moves to ${address}: change other users' cluster.json`);
    return state;
  }
  const { brokers = 1 } = options;
  const ports = await freePorts(3 * brokers);
  const peers = numbered("broker", brokers).map(({ name }) => {
    const [port = 0, routePort = 0, gatewayPort] = ports.splice(0, 3);
    return { host: LOOPBACK, port, routePort, gatewayPort, folder: peerFolder(name), controller: false };
  });
  const layout = { hosts: [LOOPBACK], port: peers[0]?.port ?? 0, peers: brokers > 1 ? peers : undefined };
  await initCluster(home, { ...layout, listen: LOOPBACK, admin: "admin", dev: true });
  return { nodes: [], brokers, controllers: 1, groups: [] };
}

/** Throws if a controller says that the stored state is lost. */
async function checkState(home: string): Promise<void> {
  const profile = requireProfile(home, "user");
  const asking = async (): Promise<unknown> => {
    const bus = await connectBus(profile);
    const options = { patienceMs: 0, timeoutMs: 1000 };
    return ask(bus, profile.credential.name, verbs.health, new wire.Empty(), options).finally(() => bus.close());
  };
  await asking().catch((error: unknown) => {
    // Any other failure is what is to be expected until a controller leads.
    if (error instanceof StateLostError) throw new CtlError(`${error.fault}: set CTL_HOME to a new folder`);
  });
}

async function awaitLeader({ home, signal }: DevContext): Promise<void> {
  const deadline = performance.now() + READY_TIMEOUT_MS;
  while ((await askLeader(home)) === undefined) {
    await checkState(home);
    if (performance.now() > deadline) throw new CtlError(`no controller leads: see ${devPath(home, "logs")}`);
    await delay(5 * POLL_MS);
    signal.throwIfAborted();
  }
}

async function enrol(home: string, state: DevState, options: UpOptions): Promise<void> {
  const known = new Set(state.nodes.map(tokenOf));
  const added = options.nodes.filter((node) => !known.has(tokenOf(node)));
  const client = await connect({ home });
  try {
    const homeless = added.filter((node) => !existsSync(devPath(home, "nodes", node)));
    if (homeless.length > 0) await addNodes(client, homeless, devPath(home, "nodes"));
    state.nodes.push(...added);
    writeState(home, state);
    for (const { name, nodes } of options.groups) {
      if (state.groups.includes(`${name}=${nodes}`)) continue;
      await changeGroup(client, "set", name, nodes);
      state.groups = [...state.groups.filter((text) => !text.startsWith(`${name}=`)), `${name}=${nodes}`];
      writeState(home, state);
    }
  } finally {
    await client.close();
  }
}

async function isRevoked(home: string, { name }: Daemon): Promise<boolean> {
  try {
    await (await connectBus(requireProfile(devPath(home, "nodes", name), "node"))).close();
    return false;
  } catch (error) {
    return error instanceof DeniedError;
  }
}

/** Starts those that are not running, a few at a time so that none times out, and adds them to `started`. */
async function startAll(context: DevContext, daemons: Daemon[], started: Daemon[]): Promise<void> {
  const waiting = daemons.filter((daemon) => pidOf(context.home, daemon) === undefined);
  const failures: unknown[] = [];
  const work = async (): Promise<void> => {
    for (let daemon = waiting.shift(); daemon && failures.length === 0; daemon = waiting.shift()) {
      started.push(daemon);
      try {
        await launch(context, daemon);
      } catch (error) {
        const revoked = daemon.kind === "agent" && (await isRevoked(context.home, daemon));
        if (revoked) context.report(`${daemon.name} is revoked, and stays down`);
        else failures.push(error);
      }
    }
  };
  await Promise.all(Array.from({ length: Math.min(availableParallelism() + 2, 8) }, work));
  if (failures.length > 0) throw failures[0];
}

/** Returns once every daemon is ready. If it fails, it stops those that it started. */
export function devUp(context: DevContext, options: UpOptions): Promise<DevState> {
  const { home } = context;
  checkNames(options);
  return exclusively(context, async () => {
    const state = await openHome(context, options);
    const ofKind = (kind: Daemon["kind"]): Daemon[] => daemonsOf(state).filter((daemon) => daemon.kind === kind);
    await stopDaemons(home, ofKind("controller").slice(options.controllers ?? state.controllers));
    state.controllers = options.controllers ?? state.controllers;
    writeState(home, state);
    const started: Daemon[] = [];
    try {
      await startAll(context, ofKind("broker"), started);
      await startAll(context, ofKind("controller"), started);
      await awaitLeader(context);
      await enrol(home, state, options);
      await startAll(context, ofKind("agent"), started);
      return state;
    } catch (error) {
      await stopDaemons(home, started);
      throw error;
    }
  });
}
