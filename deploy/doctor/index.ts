// Examines a cluster from one CTL_HOME, as far as the parts that are up allow. Every wait has a limit.
import { existsSync } from "node:fs";
import { join } from "node:path";
import type { NatsConnection } from "@nats-io/nats-core";
import { verbs } from "../../proto/api.ts";
import { CONTROLLER_FILES, readControllerHome } from "../../proto/authority.ts";
import { connectBus } from "../../proto/connect.ts";
import { type Credential, readCredential } from "../../proto/credential.ts";
import { DeniedError, messageOf, StateLostError } from "../../proto/errors.ts";
import { type Cluster, HOME_FILES, noCluster, readCluster } from "../../proto/home.ts";
import { wire } from "../../proto/messages.ts";
import { ask } from "../../proto/request.ts";
import { subjects } from "../../proto/subjects.ts";
import { VERSION } from "../../proto/version.ts";
import { checkAccount } from "./account.ts";
import { checkBroker } from "./brokers.ts";
import { checkControllers, checkNodes, checkOwnClock, checkReplicas, checkState } from "./cluster.ts";
import { checkCa, checkDisk, checkModes, checkRootKeys } from "./files.ts";
import { type Finding, fault, ok, warning } from "./finding.ts";
import { checkGateway, checkLinks } from "./links.ts";

type Tell = (...findings: Finding[]) => void;

const LEADER_MS = 5000;
const MEND_FILE = "put back a good copy, or set CTL_HOME to the right folder";
const MEND_CONTROLLER = "start `ctl controller`, or read its log; of three brokers, two must be up";
const NEW_CREDENTIAL = "ask an admin for a new credential";

/** Undefined, and a fault, if the step fails. */
async function attempt<Result>(
  tell: Tell,
  check: string,
  fix: string,
  step: () => Result | Promise<Result>,
): Promise<Result | undefined> {
  try {
    return await step();
  } catch (error) {
    const message = messageOf(error);
    if (error instanceof StateLostError) tell(fault("state", error.fault, error.remedy));
    else tell(error instanceof DeniedError ? fault("credential", message, NEW_CREDENTIAL) : fault(check, message, fix));
    return undefined;
  }
}

async function findCredential(home: string, tell: Tell): Promise<Credential | undefined> {
  const own = join(home, HOME_FILES.credential);
  const isController = existsSync(join(home, CONTROLLER_FILES.authority));
  const keys = isController ? await attempt(tell, "credential", MEND_FILE, () => readControllerHome(home)) : undefined;
  if (existsSync(own) || !(isController || existsSync(join(home, "broker")))) {
    return attempt(tell, "credential", MEND_FILE, () => readCredential(own));
  }
  return keys?.profile.credential;
}

async function askAsUser(bus: NatsConnection, name: string, tell: Tell): Promise<void> {
  const asked = Date.now();
  const health = await ask(bus, name, verbs.health, new wire.Empty());
  tell(
    ...checkControllers(health),
    ...checkState(health),
    checkReplicas(health),
    ...checkAccount(health.account),
    ...checkOwnClock(health, asked, Date.now()),
  );
  await attempt(tell, "nodes", "try again, or read the controller's log", async () => {
    const { nodes } = await ask(bus, name, verbs.nodeList, new wire.NodeNames());
    const infos = nodes.map((node) => new wire.NodeInfo(node));
    tell(...checkNodes(infos, health.version || VERSION));
  });
  await attempt(tell, "gateway", "try again, or read the controller's log", async () => {
    const { gateways } = await ask(bus, name, verbs.gatewayList, new wire.Empty());
    tell(...(await Promise.all(gateways.map((gateway) => checkGateway(new wire.Gateway(gateway))))).flat());
  });
}

async function examineBus(cluster: Cluster, credential: Credential, tell: Tell): Promise<void> {
  const { role, name } = credential;
  const bus = await attempt(tell, "broker", "read the broker's log", () => connectBus({ ...cluster, credential }));
  if (!bus) return;
  tell(ok("credential", `the broker accepts the ${role} ${name}`));
  await attempt(tell, "leader", MEND_CONTROLLER, async () => {
    if (role === "user") return askAsUser(bus, name, tell);
    if (role !== "controller") return;
    const answer = await bus.request(subjects.leader, undefined, { timeout: LEADER_MS }).catch(() => undefined);
    tell(answer ? ok("leader", `${answer.string()} leads`) : fault("leader", "no controller leads", MEND_CONTROLLER));
  });
  await bus.close();
}

export async function examine(home: string, tell: Tell): Promise<void> {
  const cluster = await attempt(tell, "files", MEND_FILE, () => {
    const found = readCluster(home);
    if (!found) throw noCluster(home, "user");
    return found;
  });
  if (!cluster) return;
  await attempt(tell, "files", MEND_FILE, () => tell(...checkModes(home), ...checkRootKeys(home, cluster)));
  await attempt(tell, "disk", MEND_FILE, () => tell(...checkDisk(home)));
  await attempt(tell, "ca", MEND_FILE, () => tell(...checkCa(cluster)));
  await attempt(tell, "tls", MEND_FILE, () => tell(...checkLinks(home)));
  const credential = await findCredential(home, tell);
  const brokers = await Promise.all(
    cluster.servers.map((address) => attempt(tell, "broker", MEND_FILE, () => checkBroker(home, cluster, address))),
  );
  // A gateway stores nothing.
  tell(
    ...brokers.flatMap((broker) => broker?.findings ?? []).filter(({ check }) => !cluster.gateway || check !== "sync"),
  );
  const servers = brokers.flatMap((broker) => (broker?.usable ? [broker.address] : []));
  if (credential && servers.length > 0) await examineBus({ ...cluster, servers }, credential, tell);
  if (servers.length === 0) tell(warning("skipped", "the credential, controllers and nodes", "mend the faults above"));
  else if (credential?.role !== "user") {
    tell(ok("skipped", "replicas and nodes: those checks need a user's credential"));
  }
}
