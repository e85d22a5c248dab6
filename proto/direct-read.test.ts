import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls, createServer as createTlsServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { readDirectly } from "./direct-read.ts";

// A shared key spares the test a certificate.
const psk = randomBytes(32);

test.each([false, true])("every byte arrives in order (some were waiting: %s)", async (late) => {
  const data = randomBytes(300_000);
  const server = createTlsServer({ pskCallback: () => psk }, (peer) => peer.once("data", () => peer.end(data)));
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const plain = connect(server.address().port, "127.0.0.1");
  await once(plain, "connect");
  const socket = connectTls({ socket: plain, pskCallback: () => ({ psk, identity: "a" }), rejectUnauthorized: false });
  await once(socket, "secureConnect");
  socket.write("go");
  if (late) await once(socket, "readable");
  const pieces = [];
  expect(readDirectly(socket, (piece) => pieces.push(Buffer.from(piece)))).toBe(!late);
  await once(socket, "close");
  expect(Buffer.concat(pieces).equals(data)).toBe(true);
});
