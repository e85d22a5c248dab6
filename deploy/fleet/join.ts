// On a node: trades a join token for a credential of its own.
import { setTimeout as delay } from "node:timers/promises";
import type { NatsConnection } from "@nats-io/nats-core";
import { verbs } from "../../proto/api.ts";
import { connectBus } from "../../proto/connect.ts";
import { accountOf } from "../../proto/credential.ts";
import { DeniedError, messageOf, UsageError } from "../../proto/errors.ts";
import { type Profile, requireProfile } from "../../proto/home.ts";
import { checkName } from "../../proto/names.ts";
import { ask } from "../../proto/request.ts";
import { dropPendingKey, pendingKey, presentProfile, saveCredential, saveWay } from "./node-home.ts";
import { readToken } from "./token-file.ts";

type Notice = (reason: string) => void;

const RETRY_MS = 2500;
// One broker has confirmed a new key or token. Other brokers, and gateways, may hear of it later.
const SPREAD_TRIES = 8;
const TOKEN_TRIES = 3;
const REMINDER_MS = 1000;

async function isAccepted(profile: Profile, waitForBroker: Notice): Promise<boolean> {
  try {
    await (await connectBus(profile, { waitForBroker })).close();
    return true;
  } catch (error) {
    if (error instanceof DeniedError) return false;
    throw error;
  }
}

/** Asks until there is a credential or a final refusal. */
async function negotiate(
  bus: NatsConnection,
  token: Profile,
  home: string,
  name: string,
  notice: Notice,
): Promise<void> {
  const { key } = await pendingKey(home);
  let firstHeardAt = 0;
  let reported = "";
  for (;;) {
    const reply = await ask(bus, token.credential.name, verbs.join, { name, key }).catch((error: unknown) => {
      if (error instanceof UsageError) dropPendingKey(home);
      if (error instanceof UsageError || error instanceof DeniedError) throw error;
      if (bus.isClosed()) throw new DeniedError("the token has expired or was revoked: ask an admin for a new one");
      return { jwt: "", wait: messageOf(error), heardAt: 0 };
    });
    if (reply.jwt) return saveCredential(home, name, token, reply.jwt);
    firstHeardAt ||= reply.heardAt;
    if (reply.heardAt > firstHeardAt) {
      throw new DeniedError(
        `${name} is up, and a token cannot take over such a node: stop its agent, or change --name`,
      );
    }
    if (reply.wait !== reported) notice(reply.wait);
    reported = reply.wait;
    await delay(RETRY_MS * (1 + Math.random() / 2));
  }
}

/** Returns once `home` holds a credential for the node. One that is there and still works is kept. */
export async function joinCluster(tokenFile: string, home: string, name: string, waiting: Notice): Promise<void> {
  checkName("node", name);
  const token = readToken(tokenFile, name);
  const present = presentProfile(home, name, accountOf(token.credential));
  // A new token is how such a node is moved to another gateway.
  const hasMoved = present && present.gateway !== token.gateway;
  if (hasMoved) saveWay(home, token);
  if (present && (await isAccepted(requireProfile(home, "node"), waiting))) return;
  for (let tries = 0; token.gateway && tries < TOKEN_TRIES && !(await isAccepted(token, waiting)); tries++) {
    await delay(REMINDER_MS);
  }
  const bus = await connectBus(token, { waitForBroker: waiting });
  try {
    await negotiate(bus, token, home, name, waiting);
  } finally {
    await bus.close();
  }
  const joined = requireProfile(home, "node");
  for (let tries = 0; tries < SPREAD_TRIES && !(await isAccepted(joined, waiting)); tries++) await delay(RETRY_MS);
}
