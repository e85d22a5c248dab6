// Gets nodes their credentials. Only public keys and JWTs travel.
import { join } from "node:path";
import { groupBy } from "../../client/copy/path.ts";
import { verbs } from "../../proto/api.ts";
import { accountOf } from "../../proto/credential.ts";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import { isRecord } from "../../proto/stored.ts";
import type { Fleet } from "./fleet.ts";
import { dropPendingKey, pendingKey, presentProfile, saveCredential, saveWay } from "./node-home.ts";
import { enrolScript, NEXT_WAY } from "./scripts.ts";
import { clusterIn } from "./token-file.ts";

// Each node reads the JWTs of its whole chunk.
const CHUNK = 64;

type Identity = { name: string; key: string };

/** The node's side: stores the new way or the JWT in the request, or else returns the public key that needs one. */
export async function answerEnrolment(home: string, node: string, request: unknown): Promise<string> {
  if (!isRecord(request)) throw new UsageError("the request is not a JSON object");
  const cluster = clusterIn(request, "the request");
  presentProfile(home, node, String(request.account));
  if (request.move) {
    saveWay(join(home, NEXT_WAY), cluster);
    return "done";
  }
  if (request.newKey) dropPendingKey(home);
  if (!isRecord(request.jwts)) return (await pendingKey(home)).key;
  await saveCredential(home, node, cluster, String(request.jwts[node]));
  return "done";
}

async function vouch(fleet: Fleet, identities: Identity[]): Promise<[string, string | undefined][]> {
  try {
    const { jwts } = await fleet.client.ask(verbs.nodeAdd, { identities });
    return identities.map(({ name }, index) => [name, jwts[index]]);
  } catch (error) {
    if (!(error instanceof CtlError)) throw error;
    // One node that cannot be added must not hold the others back.
    if (error instanceof UsageError && identities.length > 1) {
      return (await Promise.all(identities.map((identity) => vouch(fleet, [identity])))).flat();
    }
    for (const { name } of identities) fleet.fail(name, messageOf(error));
    return [];
  }
}

/** Tells each node its way to the brokers too. */
async function put(fleet: Fleet, nodes: string[], request: object): Promise<[string, string][]> {
  const account = accountOf(fleet.client.profile.credential);
  const groups = [...groupBy(nodes, (node) => fleet.wayOf(node).gateway ?? "").values()];
  const answers: [string, string][] = [];
  for (const group of groups) {
    const { servers, ca, gateway } = fleet.wayOf(group[0] ?? "");
    const script = enrolScript(quote(JSON.stringify({ servers, ca, gateway, account, ...request })));
    answers.push(...(await fleet.step(group, { name: "enrol", script })));
  }
  return answers;
}

/** Leaves the new way on each node, for the restart that follows. */
export async function move(fleet: Fleet, nodes: string[]): Promise<void> {
  await put(fleet, nodes, { move: true });
}

/** `resumed` are enrolled but have no credential, as after a deploy that was cut short. */
export async function enrol(fleet: Fleet, strangers: string[], resumed: string[]): Promise<void> {
  const keys = [...(await put(fleet, strangers, { newKey: true })), ...(await put(fleet, resumed, {}))];
  for (let done = 0; done < keys.length; done += CHUNK) {
    const jwts = await vouch(
      fleet,
      keys.slice(done, done + CHUNK).map(([name, key]) => ({ name, key })),
    );
    await put(
      fleet,
      jwts.map(([name]) => name),
      { jwts: Object.fromEntries(jwts) },
    );
  }
}
