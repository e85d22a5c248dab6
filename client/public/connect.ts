import { type Client, connect as openClient } from "../client.ts";
import { checkOptions, FUNCTION, selectionOf, shape, TEXT } from "./checks.ts";
import { startRun } from "./run.ts";
import { Scope } from "./scope.ts";
import { sessionsOf } from "./sessions.ts";
import type { Cluster } from "./types/cluster.ts";
import type { ConnectOptions } from "./types/options.ts";

const PROMPTER = shape("{ secret, line, notice }", { secret: FUNCTION, line: FUNCTION, notice: FUNCTION });

const clients = new WeakMap<Cluster, Client>();
const clusters = new WeakMap<Client, Cluster>();

/**
 * Opens the way to the nodes. The broker and ssh servers are dialled when first needed, so this also works without a
 * cluster, or while it is down. The program stays alive until `close` is called.
 */
export async function connect(options: ConnectOptions = {}): Promise<Cluster> {
  checkOptions(options, { home: TEXT, prompter: PROMPTER });
  return clusterOf(await openClient(options));
}

/** The published face of a client. */
export function clusterOf(client: Client): Cluster {
  const known = clusters.get(client);
  if (known) return known;
  const scope = new Scope(client);
  const cluster: Cluster = {
    run: (targets, command, options = {}) => scope.call(() => startRun(scope, targets, command, options)),
    exec: (targets, command, options = {}) =>
      scope.call(async () => (await import("./exec.ts")).startExec(scope, targets, command, options)),
    push: (targets, sources, options = {}) =>
      scope.call(async () => (await import("./copy.ts")).startPush(scope, targets, sources, options)),
    pull: (targets, sources, options) =>
      scope.call(async () => (await import("./copy.ts")).startPull(scope, targets, sources, options)),
    submit: (command, options = {}) =>
      scope.call(async () => (await import("./jobs.ts")).submit(scope, command, options)),
    sessions: sessionsOf(scope),
    nodes: (targets) => scope.call(async () => (await import("./nodes.ts")).describeNodes(client, targets)),
    resolve: (targets) => scope.call(() => client.resolve(selectionOf(targets))),
    close: () => scope.close(),
  };
  clients.set(cluster, client);
  clusters.set(client, cluster);
  return cluster;
}

/** For the CLI's commands that need more than is published. */
export function clientOf(cluster: Cluster): Client {
  const client = clients.get(cluster);
  if (!client) throw new Error("this cluster did not come from connect()");
  return client;
}
