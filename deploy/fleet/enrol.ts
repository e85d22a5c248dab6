// Gets nodes their credentials. Only public keys and JWTs travel.

import { verbs } from "../../proto/api.ts";
import { CtlError, messageOf, UsageError } from "../../proto/errors.ts";
import { quote } from "../../proto/quoting.ts";
import { isRecord } from "../../proto/stored.ts";
import type { Fleet } from "./fleet.ts";
import { dropPendingKey, pendingKey, presentProfile, saveCredential } from "./node-home.ts";
import { enrolScript } from "./scripts.ts";
import { clusterIn } from "./token-file.ts";

// Each node reads the JWTs of its whole chunk.
const CHUNK = 64;

type Identity = { name: string; key: string };

/** The node's side: stores the JWT in the request, or else returns the public key that needs one. */
export async function answerEnrolment(home: string, node: string, request: unknown): Promise<string> {
  if (!isRecord(request)) throw new UsageError("the request is not a JSON object");
  const cluster = clusterIn(request, "the request");
  presentProfile(home, node, cluster);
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

/** `resumed` are enrolled but have no credential, as after a deploy that was cut short. */
export async function enrol(fleet: Fleet, strangers: string[], resumed: string[]): Promise<void> {
  const { servers, ca } = fleet.client.profile;
  const put = (nodes: string[], request: object): Promise<Map<string, string>> =>
    fleet.step(nodes, { name: "enrol", script: enrolScript(quote(JSON.stringify({ servers, ca, ...request }))) });
  const keys = [...(await put(strangers, { newKey: true })), ...(await put(resumed, {}))];
  for (let done = 0; done < keys.length; done += CHUNK) {
    const jwts = await vouch(
      fleet,
      keys.slice(done, done + CHUNK).map(([name, key]) => ({ name, key })),
    );
    await put(
      jwts.map(([name]) => name),
      { jwts: Object.fromEntries(jwts) },
    );
  }
}
